const on = { "@state": "on" };

/** Those that need nothing of the processor and do not hinder a move, so that any node with KVM can give them. */
export const HYPER_V = {
  "@mode": "custom",
  relaxed: on,
  vapic: on,
  spinlocks: { ...on, "@retries": 8191 },
  vpindex: on,
  runtime: on,
  synic: on,
  stimer: on,
  tlbflush: on,
  ipi: on,
};

export const HYPER_V_CLOCK = { "@name": "hypervclock", "@present": "yes" };
