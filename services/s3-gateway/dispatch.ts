import type { ServiceOptions } from "../../packages/service/index.js";
import { findRoute } from "./api/routes.js";
import { refuseUnsupportedHeaders } from "./api/unsupported-headers.js";
import { Call, checkObjectName, type Gateway } from "./call.js";
import { addCorsHeaders, answerPreflight } from "./cors/headers.js";
import { asS3Error } from "./errors.js";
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
  try {
    const target = parseTarget(request.url ?? "", request.headers.host ?? "", gateway.domains);
    if (request.method === "OPTIONS") {
      method = "Preflight";
      return await answerPreflight(gateway.cors, exchange, target.bucket);
    }
    const route = findRoute(request, target);
    method = route.name;
    await addCorsHeaders(gateway.cors, exchange, target.bucket);
    const call = await Call.authenticate(gateway, exchange, target);
    if (route.right) call.authorize(route.right, call.bucket);
    checkObjectName(call.key, call.query.get("versionId"));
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
    metrics.observe(`S3.${method}`, code, startedAtMs);
    log.debug({ method, requestId, code }, "request");
  }
}
