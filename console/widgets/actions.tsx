import { useId, useRef } from "preact/hooks";
import { Icon } from "./icon.tsx";

/** Something that the user may do to an object now. */
export interface Action {
  label: string;
  run(): void;
  danger?: boolean;
  /** It gets a button of its own where there is room. */
  common?: boolean;
}

/** Those that are offered, of a list in which the others are false. */
export const offered = (...actions: (Action | false | undefined | "")[]): Action[] => actions.filter((one) => !!one);

export function Menu({ label, actions }: { label: string; actions: Action[] }) {
  const id = useId();
  const button = useRef<HTMLButtonElement>(null);
  if (actions.length === 0) return null;

  function place({ currentTarget: { style } }: { currentTarget: HTMLElement }) {
    const { right = 0, top = 0, bottom = 0 } = button.current?.getBoundingClientRect() ?? {};
    const fitsBelow = innerHeight - bottom > actions.length * 30 + 20;
    const [above, below] = fitsBelow ? [`${bottom + 4}px`, "auto"] : ["auto", `${innerHeight - top + 4}px`];
    style.inset = `${above} ${innerWidth - right}px ${below} auto`;
  }
  function step(event: KeyboardEvent & { currentTarget: HTMLElement }) {
    const items = [...event.currentTarget.querySelectorAll("button")];
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!by) return;
    event.preventDefault();
    items.at((items.indexOf(event.target as HTMLButtonElement) + by) % items.length)?.focus();
  }

  return (
    <>
      <button ref={button} type="button" class="more" aria-label={label} aria-haspopup="menu" popovertarget={id}>
        <Icon name="more" />
      </button>
      <div id={id} class="menu" role="menu" popover="auto" onBeforeToggle={place} onKeyDown={step}>
        {actions.map(({ label, run, danger }, index) => (
          <button
            key={label}
            type="button"
            role="menuitem"
            class={danger ? "harms" : ""}
            autofocus={index === 0}
            onClick={({ currentTarget }) => {
              currentTarget.parentElement?.hidePopover();
              run();
            }}
          >
            {label}
          </button>
        ))}
      </div>
    </>
  );
}

export const ActionBar = ({ actions }: { actions: Action[] }) => (
  <>
    {actions.map(
      ({ label, run, common }) =>
        common && (
          <button key={label} type="button" onClick={run}>
            {label}
          </button>
        ),
    )}
    <Menu label="More actions" actions={actions.filter(({ common }) => !common)} />
  </>
);
