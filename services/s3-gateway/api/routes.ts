/** Which operation a request is. */
import type { IncomingMessage } from "node:http";
import { quote } from "../../../packages/protocol/index.js";
import type { Call } from "../call.js";
import { notImplemented, S3Error } from "../errors.js";
import type { Target } from "../http/target.js";
import { type Checking, ROWS } from "./operations.js";
import { isArgument } from "./understood.js";

export interface Route {
  /** For metrics and logs. */
  readonly name: string;
  readonly check: Checking;
  run(call: Call): Promise<void>;
}

const ROUTES = new Map(ROWS.map(([pattern, name, check, run]) => [pattern, { name, check, run }]));

const SUBRESOURCES = new Set(
  ROWS.flatMap(([pattern]) => pattern.split(" ").slice(2)).filter((word) => word !== "copy"),
);

/** A form has its signature and its key in its body, so it goes its own way. */
export function findRoute(request: IncomingMessage, target: Target): Route | "form" {
  const { method, headers } = request;
  const names = target.parameters.map(([name]) => name);
  const subresources = [...new Set(names.filter((name) => SUBRESOURCES.has(name)))].sort();
  const unknown = target.parameters.find(
    ([name, value]) => !SUBRESOURCES.has(name) && !isArgument(request, name, value, subresources),
  );
  if (unknown) return refusing(notImplemented(`the parameter ${quote(unknown[0])} here`));
  const level = target.key ? "object" : target.bucket ? "bucket" : "service";
  const hasSource = [...Object.keys(headers), ...names].some(
    (name) => name.toLowerCase() === "x-amz-copy-source",
  );
  const copy = method === "PUT" && hasSource ? ["copy"] : [];
  const pattern = [method, level, ...subresources, ...copy].join(" ");
  if (pattern === "POST bucket") return "form";
  const route = ROUTES.get(pattern);
  if (!route) return refusing(refusal(pattern));
  // An SDK's abort that lacks its uploadId, say, differs from DeleteObject only by this name.
  const meant = target.parameters.find(([name]) => name === "x-id")?.[1] ?? route.name;
  if (meant === route.name || route.name.endsWith("Unconfigured")) return route;
  return refusing(
    ROWS.some(([, name]) => name === meant)
      ? new S3Error("InvalidRequest", `x-id names ${meant}, but the request is a ${route.name}`)
      : notImplemented(quote(meant)),
  );
}

function refusing(error: S3Error): Route {
  return { name: "Unknown", check: "own", run: () => Promise.reject(error) };
}

function refusal(pattern: string): S3Error {
  if (/^PUT object (partNumber|uploadId)( copy)?$/.test(pattern))
    return new S3Error("InvalidArgument", "a part needs both partNumber and uploadId");
  return new S3Error("MethodNotAllowed", "the method is not allowed on this resource");
}
