const PATHS = {
  overview: "M2.5 2.5h4.5v6h-4.5zM9.5 2.5h4v3.5h-4zM9.5 8.5h4v5h-4zM2.5 11h4.5v2.5h-4.5z",
  map: "M2 4l4-1.5 4 1.5 4-1.5v9.5l-4 1.5-4-1.5-4 1.5zM6 2.5v9.5M10 4v9.5",
  vm: "M2 3h12v8h-12zM5.5 13.5h5M8 11v2.5",
  node: "M2 2.5h12v4.5h-12zM2 9h12v4.5h-12zM4.5 4.75h.5M4.5 11.25h.5",
  storage: "M3 4c0-2.4 10-2.4 10 0s-10 2.4-10 0v8c0 2.4 10 2.4 10 0v-8M3 8c0 2.4 10 2.4 10 0",
  network: "M6 2h4v3.5h-4zM1.5 10.5h4v3.5h-4zM10.5 10.5h4v3.5h-4zM8 5.5v2.5M3.5 10.5v-2.5h9v2.5",
  sync: "M13 6.5a5.2 5.2 0 0 0-9.5-1.2M3 9.5a5.2 5.2 0 0 0 9.5 1.2M3 2.5v3h3M13 13.5v-3h-3",
  sandbox: "M8 2l5.5 3v6l-5.5 3-5.5-3v-6zM2.5 5l5.5 3 5.5-3M8 8v6",
  events: "M1.5 8h3l2-5 3 10 2-5h3",
  api: "M5.5 4.5l-3.5 3.5 3.5 3.5M10.5 4.5l3.5 3.5-3.5 3.5",
  more: "M3.5 8h.01M8 8h.01M12.5 8h.01",
  plus: "M8 3v10M3 8h10",
  close: "M4 4l8 8M12 4l-8 8",
};

export type IconName = keyof typeof PATHS;

export const Icon = ({ name }: { name: IconName }) => (
  <svg class={`icon ${name === "more" ? "dots" : ""}`} viewBox="0 0 16 16" aria-hidden="true">
    <path d={PATHS[name]} />
  </svg>
);
