/** Text that a spreadsheet would read as a formula, a number, a date or a truth value. */
const NOT_READ_AS_TEXT = /^\P{L}|^(true|false)$|^(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-./ ]?\d/iu;

function cell(value: string | number): string {
  if (typeof value === "number" || value === "") return `${value}`;
  // Where the semicolon or the tab is the separator, quotes do not keep what follows one from being a cell.
  const text = value.replace(/([;\t\r\n])(?=[\s"]*[-+=@])/g, "$1'");
  return `"${NOT_READ_AS_TEXT.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

/** As in RFC 4180. An apostrophe goes before any text that a spreadsheet would take for something else. */
export const csv = (rows: (string | number)[][]): string =>
  rows.map((row) => `${row.map(cell).join(",")}\r\n`).join("");
