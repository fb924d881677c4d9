import { isFields } from "../../runtime/documents/document.ts";
import { type Application, createdByApply, updatedByApply } from "../../runtime/writes/apply.ts";
import { metadataIn, placedIn } from "../../runtime/writes/lifecycle.ts";
import { answer } from "../answer.ts";
import { decodeYaml, readBytes } from "../body/read-body.ts";
import type { Call } from "../endpoint.ts";
import { presentationFor } from "../read/presentation.ts";
import { badRequest, conflict, notFound } from "../refusals.ts";
import { isSet } from "../request.ts";
import type { Services } from "../services.ts";
import { editedThrough } from "../views/projection.ts";
import { authorOf } from "./author.ts";
import { catalogueFor } from "./catalogue.ts";
import { intentOf } from "./intent.ts";

export async function serverSideApply(call: Call, { writer, cache, clock, newUid }: Services): Promise<void> {
  const { kind, view, name = "", subresource, query, incoming, response } = call;
  if (!query.get("fieldManager")) throw badRequest("fieldManager is required for apply; name the tool that applies");
  const presentation = presentationFor(call, clock);
  const configuration = configurationIn(decodeYaml(await readBytes(incoming, clock)), call);
  const application = { configuration, author: authorOf(call, clock), force: isSet(query, "force") };
  const catalogue = await catalogueFor(kind, configuration, cache);

  let code = 200;
  const { snapshot } = await writer.write(intentOf(call), (previous) => {
    code = previous ? 200 : 201;
    if (previous) return updatedByApply(kind, previous, application, (edit) => editedThrough(view, previous, edit));
    if (view || subresource) throw notFound(view?.kind ?? kind, name);
    if (configuration.metadata.uid || configuration.metadata.resourceVersion) {
      throw conflict(
        kind,
        name,
        "it does not exist; to make it anew, remove metadata.uid and metadata.resourceVersion",
      );
    }
    return createdByApply(kind, application, newUid(), clock.now(), catalogue);
  });
  answer(response, code, presentation.object(snapshot));
}

function configurationIn(body: unknown, { kind: stored, view, name, namespace }: Call): Application["configuration"] {
  const { apiVersion, kind } = view?.kind ?? stored;
  if (!isFields(body) || body.apiVersion !== apiVersion || body.kind !== kind) {
    throw badRequest(`the body must be one object with apiVersion ${apiVersion} and kind ${kind}`);
  }
  const metadata = placedIn(namespace, metadataIn(stored, body));
  if ((metadata.name ?? name) !== name) {
    throw badRequest(`the object's metadata.name is not "${name}", which the request is for; make them agree`);
  }
  if (metadata.managedFields) throw badRequest("metadata.managedFields must be nil; remove it from what is applied");
  return { ...body, metadata: { ...metadata, name } };
}
