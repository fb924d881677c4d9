import type { ComponentChildren } from "preact";
import { useMemo, useState } from "preact/hooks";
import { inOrder, number } from "../format.ts";
import { Blank } from "./layout.tsx";

export interface Column<T> {
  name: string;
  /** What it is sorted by, and searched by if that is text, and what it shows unless there is `show`. */
  value?(row: T): string | number | undefined;
  show?(row: T): ComponentChildren;
  /** `prose` wraps, and takes the room that is left. */
  look?: "prose" | "code" | "end";
}

interface Props<T> {
  /** Such as "volumes". */
  what: string;
  rows: T[];
  columns: Column<T>[];
  id(row: T): string;
  /** Shown where there are no rows. */
  empty: ComponentChildren;
  /** Gives it a search field, which also finds what this returns. */
  search?(row: T): string;
  tools?: ComponentChildren;
}

const PAGE = 100;

function compare(a: string | number = "", b: string | number = ""): number {
  return typeof a === "number" && typeof b === "number" ? a - b : inOrder(`${a}`, `${b}`);
}

/** Up and down go to the next row's first link, also from the search field. */
function stepThroughRows(event: KeyboardEvent & { currentTarget: HTMLElement }): void {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const target = event.target as HTMLElement;
  if (!step || target.closest("select, [popover]")) return;
  const rows = [...event.currentTarget.querySelectorAll("tbody tr")];
  const next = rows[rows.findIndex((row) => row.contains(target)) + step];
  (next ?? (step < 0 ? event.currentTarget : undefined))?.querySelector<HTMLElement>("input, a")?.focus();
  event.preventDefault();
}

export function Table<T>({ what, rows, columns, id, empty, search, tools }: Props<T>) {
  const [sought, setSought] = useState("");
  const [order, setOrder] = useState<{ by: string; sign: number }>();
  const [wanted, setPage] = useState(0);
  const shown = useMemo(() => {
    const words = sought.toLowerCase().split(/\s+/).filter(Boolean);
    const found = rows.filter((row) => {
      if (words.length === 0) return true;
      const cells = columns.map(({ value }) => value?.(row)).filter((cell) => typeof cell === "string");
      const text = [search?.(row), ...cells].join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    const { value } = columns.find(({ name }) => name === order?.by) ?? {};
    if (!order || !value) return found;
    const keyed = found.map((row) => ({ row, key: value(row) }));
    return keyed.sort((a, b) => order.sign * compare(a.key, b.key)).map(({ row }) => row);
  }, [rows, sought, order]);
  const page = Math.max(Math.min(wanted, Math.ceil(shown.length / PAGE) - 1), 0);
  const [from, to] = [page * PAGE, Math.min((page + 1) * PAGE, shown.length)];

  const heading = ({ name, value, look }: Column<T>) => {
    const sign = order?.by === name ? order.sign : 0;
    return (
      <th key={name} class={look} aria-sort={sign ? (sign > 0 ? "ascending" : "descending") : undefined}>
        {value ? (
          <button type="button" onClick={() => setOrder({ by: name, sign: -sign || 1 })}>
            {name}
          </button>
        ) : (
          <span class={look === "end" ? "unseen" : undefined}>{name}</span>
        )}
      </th>
    );
  };

  return (
    // biome-ignore lint/a11y/noStaticElementInteractions: the keys come from the links and fields inside
    <div class="table" onKeyDown={stepThroughRows}>
      {(search || shown.length > PAGE) && (
        <div class="tools">
          {search && (
            <input
              type="search"
              aria-label={`Search ${what}`}
              placeholder={`Search ${what}  ( / )`}
              value={sought}
              onInput={({ currentTarget }) => {
                setSought(currentTarget.value);
                setPage(0);
              }}
            />
          )}
          {tools}
          <span class="count" role="status">
            {shown.length > PAGE ? `${number(from + 1)}–${number(to)} of ` : ""}
            {number(shown.length)}
            {sought ? " found" : " in all"}
          </span>
          {shown.length > PAGE && (
            <>
              <button type="button" disabled={page === 0} onClick={() => setPage(page - 1)}>
                Previous
              </button>
              <button type="button" disabled={to === shown.length} onClick={() => setPage(page + 1)}>
                Next
              </button>
            </>
          )}
        </div>
      )}
      {shown.length === 0 ? (
        <Blank>{rows.length === 0 ? empty : `None of the ${what} matches “${sought}”.`}</Blank>
      ) : (
        <div class="scrolls">
          <table aria-label={what}>
            <thead>
              <tr>{columns.map(heading)}</tr>
            </thead>
            <tbody>
              {shown.slice(from, to).map((row) => (
                <tr key={id(row)}>
                  {columns.map(({ name, value, show, look }) => (
                    <td key={name} class={look}>
                      {(show ?? value)?.(row)}
                    </td>
                  ))}
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
    </div>
  );
}
