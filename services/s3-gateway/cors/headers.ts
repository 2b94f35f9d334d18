/** Answers browsers by a bucket's CORS rules, before a request is authenticated. */
import { refuseUnless } from "../errors.js";
import type { Exchange, Headers } from "../http/exchange.js";
import type { CorsCache } from "./cache.js";
import { type CorsRule, findRule } from "./rules.js";

const MAX_REQUESTED_HEADERS = 64;
const VARY = "Origin, Access-Control-Request-Headers, Access-Control-Request-Method";

function allowing(rule: CorsRule, origin: string): Headers {
  const anyone = rule.AllowedOrigin.includes("*");
  return {
    "Access-Control-Allow-Origin": anyone ? "*" : origin,
    "Access-Control-Allow-Credentials": anyone ? undefined : "true",
    "Access-Control-Allow-Methods": rule.AllowedMethod.join(", "),
    "Access-Control-Expose-Headers": rule.ExposeHeader.join(", ") || undefined,
    "Access-Control-Max-Age": rule.MaxAgeSeconds,
    Vary: VARY,
  };
}

/** Also on an error, or the page could not read it. */
export async function addCorsHeaders(
  cache: CorsCache,
  exchange: Exchange,
  bucket: string,
): Promise<void> {
  const { headers, method = "" } = exchange.request;
  if (!headers.origin || !bucket) return;
  const asked = headers["access-control-request-method"] ?? method;
  const rule = findRule(await cache.rulesOf(bucket), headers.origin, asked, []);
  exchange.setHeaders(rule ? allowing(rule, headers.origin) : { Vary: VARY });
}

export async function answerPreflight(
  cache: CorsCache,
  exchange: Exchange,
  bucket: string,
): Promise<void> {
  const { headers } = exchange.request;
  const { origin, "access-control-request-method": method } = headers;
  const names = headers["access-control-request-headers"]?.toLowerCase().match(/[^,\s]+/g) ?? [];
  refuseUnless(
    origin && method && names.length <= MAX_REQUESTED_HEADERS,
    "BadRequest",
    `a preflight needs Origin and Access-Control-Request-Method, and asks for at most ${MAX_REQUESTED_HEADERS} headers`,
  );
  const rule = findRule(await cache.rulesOf(bucket), origin, method, names);
  refuseUnless(rule, "AccessForbidden", "no CORS rule of the bucket allows this request");
  exchange.reply(200, {
    ...allowing(rule, origin),
    "Access-Control-Allow-Headers": names.join(", ") || undefined,
  });
}
