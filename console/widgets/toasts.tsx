import { messageOf } from "../../runtime/errors.ts";
import { Cell, useCell } from "../cell.ts";
import { sentence } from "../format.ts";
import { Icon } from "./icon.tsx";

interface Toast {
  id: number;
  text: string;
  failed: boolean;
}

const toasts = new Cell<Toast[]>([]);
let count = 0;

const dismiss = (id: number) => toasts.set(toasts.value.filter((toast) => toast.id !== id));

/** A failure stays until it is dismissed. */
export function tell(text: string, failed = false): void {
  const id = count++;
  toasts.set([...toasts.value.slice(-3), { id, text, failed }]);
  if (!failed) setTimeout(() => dismiss(id), 5000);
}

/** Does something that needs no dialog, and says how it went. */
export const attempt = (work: Promise<unknown>, done?: string): void =>
  void work.then(
    () => done && tell(done),
    (error) => tell(sentence(messageOf(error)), true),
  );

export const Toasts = () => (
  <div class="toasts" aria-live="polite">
    {useCell(toasts).map(({ id, text, failed }) => (
      <div key={id} class={`toast ${failed ? "bad" : "good"}`}>
        <span>{text}</span>
        <button type="button" class="quiet" aria-label="Dismiss" onClick={() => dismiss(id)}>
          <Icon name="close" />
        </button>
      </div>
    ))}
  </div>
);
