import { Mi } from "../resources/values/size.ts";

/** How far a transfer has come, in words. A total of 0 is not known. */
export const share = (done: number, total: number): string =>
  total > 0
    ? `${Math.min(Math.floor((100 * done) / total), 100)}% of ${Math.ceil(total / Mi)}Mi`
    : `${Math.floor(done / Mi)}Mi`;
