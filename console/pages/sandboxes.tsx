import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass } from "../../resources/sandbox-class.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { Section } from "../objects/section.tsx";

const CLASS = {
  lifetime: "1h",
  warm: 1,
  options: [{ driver: "vm", virtualMachine: { disks: [{ name: "root", image: "" }] } }],
};

export const SandboxesPage = ({ tab }: { tab: string | undefined }) => (
  <Section
    title="Sandboxes"
    path="on-demand"
    tab={tab}
    lists={{
      Sandboxes: { kind: Sandbox, example: { class: "", lifetime: "1h" } },
      Classes: { kind: SandboxClass, example: CLASS },
      Machines: { kind: SandboxMachine },
    }}
  />
);
