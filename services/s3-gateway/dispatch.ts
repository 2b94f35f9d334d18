import type { ServiceOptions } from "../../packages/service/index.js";
import { postObject } from "./api/forms.js";
import { findRoute, type Route } from "./api/routes.js";
import { refuseUnsupportedHeaders } from "./api/unsupported-headers.js";
import { auditOf } from "./audit.js";
import { identify } from "./auth/identity.js";
import { Call, checkObjectName, type Gateway, mergedHeaders } from "./call.js";
import { addCorsHeaders, answerPreflight } from "./cors/headers.js";
import { asS3Error, refuseUnless } from "./errors.js";
import type { Exchange } from "./http/exchange.js";
import { parseTarget } from "./http/target.js";

/** Answers one request, whatever happens. */
export async function dispatch(
  gateway: Gateway,
  exchange: Exchange,
  { log, metrics }: ServiceOptions,
): Promise<void> {
  const { request, id: requestId } = exchange;
  const startedAtMs = performance.now();
  let [method, code] = ["Unknown", "OK"];
  let audit: ReturnType<typeof auditOf>;
  try {
    const target = parseTarget(request.url ?? "", request.headers.host ?? "", gateway.domains);
    if (request.method === "OPTIONS") {
      method = "Preflight";
      return await answerPreflight(gateway.cors, exchange, target.bucket);
    }
    const route = findRoute(request, target);
    method = route === "form" ? "PostObject" : route.name;
    await addCorsHeaders(gateway.cors, exchange, target.bucket);
    if (route === "form") return await postObject(gateway, exchange, target);
    const headers = mergedHeaders(exchange, target);
    const signed = { method: request.method ?? "", target, headers: request.headersDistinct };
    const call = new Call(
      gateway,
      exchange,
      target,
      headers,
      await identify(gateway, signed, headers),
    );
    audit = auditOf(log, call, route.name);
    await admit(call, route);
    refuseUnsupportedHeaders(call, route.name);
    await route.run(call);
  } catch (thrown) {
    const error = asS3Error(thrown);
    code = exchange.signal.aborted ? "ClientGone" : error.code;
    if (code === "InternalError") log.error({ method, requestId, err: thrown }, error.message);
    else if (code === "ServiceUnavailable") log.warn({ method, requestId }, error.message);
    await exchange.fail(error);
  } finally {
    exchange.finish();
    audit?.(code);
    metrics.observe(`S3.${method}`, code, startedAtMs);
    log.debug({ method, requestId, code }, "request");
  }
}

/** Refuses before any body is sent. */
async function admit({ gate, bucket, key, query }: Call, { check }: Route): Promise<void> {
  const given = query.get("versionId");
  const versionId = typeof check === "object" && check.versions ? given : undefined;
  checkObjectName(key, given);
  if (check === "key") gate.requireKey();
  else if (typeof check === "object") await gate.enter({ bucket, key, versionId, ...check });
  else if (check !== "own") await gate.enter({ bucket, key, action: check, existing: null });
  refuseUnless(
    (given ?? "null") === (versionId ?? "null"),
    "InvalidArgument",
    "this operation takes no version id",
  );
}
