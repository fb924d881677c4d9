import fastJsonPatch, { type Operation } from "fast-json-patch";
import { ApiError } from "../../runtime/api-error.ts";
import { isFields, measure } from "../../runtime/documents/document.ts";
import { limits } from "../limits.ts";
import { badRequest, tooLarge } from "../refusals.ts";

const OPERATIONS = ["add", "remove", "replace", "move", "copy", "test"];
const POINTER = /^(\/([^/~]|~[01])*)*$/;
const MISSING = Symbol("missing");

/** RFC 6902. */
export function jsonPatch(current: unknown, patch: unknown): unknown {
  if (!Array.isArray(patch)) throw badRequest('a JSON patch is a list such as [{"op":"remove","path":"/spec/x"}]');
  if (patch.length > limits.patchOperations) {
    throw tooLarge(`the patch has more than ${limits.patchOperations} operations; split it`);
  }
  let document = structuredClone(current);
  let copied = 0;
  for (const [index, operation] of structuredClone(patch).entries()) {
    if (!isOperation(operation)) {
      throw badRequest(
        `operation ${index + 1} of the patch needs an op (${OPERATIONS.join(", ")}), a path, and its value or from`,
      );
    }
    const failed = (why: string) =>
      new ApiError(
        422,
        "Invalid",
        `operation ${index + 1} of the patch (${operation.op} ${operation.path}) failed: ${why}`,
      );
    const missing = pathsNeeded(operation).find((pointer) => valueAt(document, pointer) === MISSING);
    if (missing !== undefined) throw failed(`the object has no ${missing}`);
    if (operation.op === "copy") copied += measure(valueAt(document, operation.from));
    if (copied > limits.bodyBytes) throw tooLarge(`the patch copies more than ${limits.bodyBytes / 1024}Ki; copy less`);
    try {
      document = fastJsonPatch.applyOperation(document, operation, true).newDocument;
    } catch {
      // The library's message quotes the whole object, which may be a Secret.
      throw failed(operation.op === "test" ? "the value there is another" : "there is no such place in the object");
    }
  }
  measure(document);
  return document;
}

function isOperation(value: unknown): value is Operation {
  const isPointer = (text: unknown) => typeof text === "string" && text.length <= 4096 && POINTER.test(text);
  if (!isFields(value) || !OPERATIONS.includes(value.op as string) || !isPointer(value.path)) return false;
  return value.op === "move" || value.op === "copy" ? isPointer(value.from) : value.op === "remove" || "value" in value;
}

/** The library follows inherited properties such as /constructor, so what it will walk through is checked first. */
function pathsNeeded(operation: Operation): string[] {
  const parent = operation.path.slice(0, Math.max(operation.path.lastIndexOf("/"), 0));
  if (operation.op === "move" || operation.op === "copy") return [operation.from, parent];
  return [operation.op === "add" ? parent : operation.path];
}

function valueAt(document: unknown, pointer: string): unknown {
  let value = document;
  for (const step of pointer.split("/").slice(1).map(fastJsonPatch.unescapePathComponent)) {
    if (typeof value !== "object" || value === null) return MISSING;
    if (!Object.prototype.propertyIsEnumerable.call(value, step)) return MISSING;
    value = Reflect.get(value, step);
  }
  return value;
}
