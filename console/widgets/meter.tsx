interface Props {
  label?: string;
  used: number;
  total: number;
  show?(amount: number): string;
}

export const Bar = ({ share, plain }: { share: number; plain?: boolean }) => (
  <span class={`bar ${plain || share < 0.8 ? "" : share < 0.95 ? "warn" : "bad"}`} aria-hidden="true">
    <span style={{ width: `${Math.min(share || 0, 1) * 100}%` }} />
  </span>
);

export const Meter = ({ label, used, total, show = String }: Props) => (
  <div class="meter">
    {label && <span>{label}</span>}
    <span class="amount">
      {show(used)} <span class="faint">of {show(total)}</span>
    </span>
    <Bar share={total > 0 ? used / total : 0} />
  </div>
);
