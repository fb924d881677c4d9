import { useLayoutEffect, useReducer } from "preact/hooks";

/** A value outside any component, which components follow with `useCell`. */
export class Cell<T> {
  readonly #listeners = new Set<() => void>();
  #value: T;

  constructor(value: T) {
    this.#value = value;
  }

  get value(): T {
    return this.#value;
  }

  set(value: T): void {
    if (Object.is(value, this.#value)) return;
    this.#value = value;
    for (const listener of [...this.#listeners]) listener();
  }

  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }
}

export function useCell<T>(cell: Cell<T>): T {
  const [, refresh] = useReducer<number, void>((count) => count + 1, 0);
  const { value } = cell;
  useLayoutEffect(() => {
    if (cell.value !== value) refresh();
    return cell.listen(() => refresh());
  }, [cell]);
  return value;
}

/** A text that this browser remembers. */
export function remembered(name: string): Cell<string> {
  const cell = new Cell(localStorage.getItem(name) ?? "");
  cell.listen(() => localStorage.setItem(name, cell.value));
  return cell;
}
