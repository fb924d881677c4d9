import { expect, test } from "vitest";
import { nameServersIn } from "./names.ts";

test("only the plain addresses in resolv.conf become dnsmasq's servers", () => {
  const lines = [
    "# nameserver 192.0.2.9",
    "search example.com",
    "nameserver 192.0.2.1",
    "nameserver\t2001:DB8::1 # second\r",
    "nameserver fe80::1%eth0",
    "nameserver 192.0.2",
    "nameserver dns.example.com",
    "nameserver 192.0.2.2",
  ];
  expect(nameServersIn(lines.join("\n"))).toEqual(["192.0.2.1", "2001:DB8::1", "192.0.2.2"]);
});
