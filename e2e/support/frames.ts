// Ethernet frames in hexadecimal, as a guest with a packet socket could write them.
import ipaddr from "ipaddr.js";

const number = (value: number, bytes: number) => value.toString(16).padStart(bytes * 2, "0");
const lengthOf = (hex: string) => hex.length / 2;

export const mac = (text: string): string => text.replaceAll(":", "");
export const ip = (text: string): string => Buffer.from(ipaddr.parse(text).toByteArray()).toString("hex");

export const ethernet = (from: string, to: string, payload: string): string => mac(to) + mac(from) + payload;

export const arp = (fromMac: string, from: string, about: string): string =>
  `08060001080006040001${mac(fromMac)}${ip(from)}${number(0, 6)}${ip(about)}`;

export function ipv4(from: string, to: string, protocol: number, payload: string): string {
  const header = (sum: number) =>
    `4500${number(20 + lengthOf(payload), 2)}0000000040${number(protocol, 1)}${number(sum, 2)}${ip(from)}${ip(to)}`;
  const words = header(0).match(/..../g) ?? [];
  const sum = words.reduce((total, word) => total + Number.parseInt(word, 16), 0);
  return `0800${header(0xffff - (sum % 0xffff))}${payload}`;
}

export const ipv6 = (from: string, to: string, next: number, payload: string): string =>
  `86dd60000000${number(lengthOf(payload), 2)}${number(next, 1)}ff${ip(from)}${ip(to)}${payload}`;

export const udp = (from: number, to: number, payload = ""): string =>
  `${number(from, 2)}${number(to, 2)}${number(8 + lengthOf(payload), 2)}0000${payload}`;

/** Its first 8 bytes, and the rest. */
export const icmp = (type: number, rest = ""): string => `${number(type, 1)}${number(0, 7)}${rest}`;
