import type { NodeGuestsUsage, VirtualMachineUsage } from "../../resources/guest-usage.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import { type Routes, sendJson } from "../streams/routes.ts";
import { SAMPLE_EVERY, type Sampler } from "./sampler.ts";

export const usageRoutes = (sampler: Sampler): Routes => ({
  async "GET virtualmachines/usage"({ uid, query, response }, { guestOf, libvirt }) {
    const most = samplesIn(query);
    const { uuid = "" } = guestOf(uid) ?? {};
    if (uuid && sampler.samplesOf(uuid).length === 0 && (await libvirt.find(uuid))?.state === "Running")
      await sampler.hurry();
    const samples = sampler.samplesOf(uuid).slice(-most);
    sendJson(response, 200, { intervalSeconds: SAMPLE_EVERY / seconds(1), samples } satisfies VirtualMachineUsage);
  },

  async "GET nodes/usage"({ response }) {
    const virtualMachines = sampler.latest().flatMap(({ namespace, name, uuid }) => {
      const sample = sampler.samplesOf(uuid).at(-1);
      return sample ? [{ namespace, name, sample }] : [];
    });
    sendJson(response, 200, { virtualMachines } satisfies NodeGuestsUsage);
  },
});

function samplesIn(query: URLSearchParams): number {
  const text = query.get("samples");
  if (text === null) return Number.POSITIVE_INFINITY;
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new ApiError(400, "BadRequest", `samples is "${text}", but must be a whole number above zero`);
}
