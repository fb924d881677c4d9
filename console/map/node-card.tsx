import { Component } from "preact";
import { isReady } from "../../resources/definition/conditions.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import type { Fence } from "../../resources/fence.ts";
import type { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { bytes, bytesIn, counted } from "../format.ts";
import { troubleOf } from "../objects/kind-table.tsx";
import { referenceIn } from "../objects/links.tsx";
import { href, hrefOf } from "../route.ts";
import { Meter } from "../widgets/meter.tsx";
import { Status, StatusOf, toneOf } from "../widgets/status.tsx";
import type { Load } from "./load.ts";

/** A VM that is on its way to a node, or that would come there. */
export interface Visitor {
  id: string;
  /** In percent. Left out: it is only supposed. */
  progress?: number;
}

/** Draws its VMs again only when one of them has changed, which is what keeps a map of thousands quick. */
export class Tiles extends Component<{
  vms: VirtualMachine[];
  named: boolean;
  doomed?: ReadonlySet<string> | undefined;
}> {
  override shouldComponentUpdate({ vms, named, doomed }: this["props"]): boolean {
    const old = this.props;
    return (
      named !== old.named ||
      doomed !== old.doomed ||
      vms.length !== old.vms.length ||
      vms.some((vm, at) => vm !== old.vms[at])
    );
  }

  override render() {
    const { vms, named, doomed } = this.props;
    return vms.map((vm) => {
      const id = keyOf(vm.metadata);
      return (
        <a
          key={id}
          class={`tile ${toneOf(vm)} ${doomed?.has(id) ? "doomed" : ""}`}
          href={hrefOf(VirtualMachine, vm.metadata)}
          title={`${id}: ${vm.status.phase}`}
          // A node's own page lists them for the keyboard.
          tabIndex={named ? 0 : -1}
        >
          {named && vm.metadata.name}
        </a>
      );
    });
  }
}

interface Props {
  node: Node;
  load: Load;
  visitors: Visitor[];
  fence: Fence | undefined;
  primary: boolean;
  picked: boolean;
  named: boolean;
  doomed: ReadonlySet<string> | undefined;
}

export function NodeCard({ node, load, visitors, fence, primary, picked, named, doomed }: Props) {
  const { name } = node.metadata;
  const isDown = fence || (!isReady(node) && toneOf(node) === "bad");
  return (
    <section class={`node ${picked ? "picked" : ""} ${isDown ? "down" : ""}`} aria-label={`Node ${name}`}>
      <header>
        <a class="pick" href={picked ? href("map") : href("map", name)} aria-current={picked}>
          {name}
        </a>
        {primary && <span class="tag">primary</span>}
        {fence ? (
          <Status tone="bad">{fence.status.proof ? "Fenced" : "Being fenced"}</Status>
        ) : (
          <StatusOf object={node} />
        )}
      </header>
      {!fence && troubleOf(node) && <small>{troubleOf(node)}</small>}
      <Meter
        label={counted(load.vms.length, "VM")}
        used={load.memory}
        total={bytesIn(node.status.allocatable?.memory)}
        show={bytes}
      />
      <div class={`tiles ${named ? "named" : ""}`}>
        <Tiles vms={load.vms} named={named} doomed={picked ? doomed : undefined} />
        {visitors.map(({ id, progress }) => (
          <span
            key={`${id} ${progress === undefined}`}
            class={`tile ${progress === undefined ? "supposed" : "arriving"}`}
            title={progress === undefined ? `${id} would restart here` : `${id} is moving here`}
            style={{ "--progress": `${progress ?? 0}%` }}
          >
            {named && `${referenceIn(id).name}${progress === undefined ? "" : ` ${progress}%`}`}
          </span>
        ))}
      </div>
    </section>
  );
}
