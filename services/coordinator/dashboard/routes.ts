/**
 * The dashboard over HTTP. Its files are the same for everyone; all that is about the cluster
 * needs a bearer token. There is no cookie, so another site cannot borrow a visitor's rights.
 */
import { readdir, readFile } from "node:fs/promises";
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import { extname, join } from "node:path";
import { type Principal, requireRight } from "../../../packages/credentials/index.js";
import { asRegrowError, type ErrorCode, RegrowError } from "../../../packages/errors/index.js";
import { packageRoot } from "../../../packages/package-root/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { RunningService } from "../../../packages/service/index.js";
import type { Metrics } from "../../../packages/telemetry/index.js";
import type { AccessKeys } from "../api/keys.js";
import type { Context } from "../context.js";
import { promptly, type StatusCache } from "../status/status-cache.js";
import { bucketViews, chunkMapOf, folderOf, overviewOf } from "./answers.js";

const STATUS_MAX_AGE_MS = 400;
const LOOPBACK_HOST = /^(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/;

const HEADERS: OutgoingHttpHeaders = {
  "content-security-policy": [
    "default-src 'none'",
    ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
    ...["base-uri", "form-action", "frame-ancestors", "trusted-types"].map((it) => `${it} 'none'`),
    "require-trusted-types-for 'script'",
  ].join("; "),
  "cache-control": "no-store",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

const CONTENT_TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
};

/** Any other failure is a 503. */
const HTTP_STATUS: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  NO_SUCH_BUCKET: 404,
  NO_SUCH_KEY: 404,
  INTERNAL: 500,
};

interface Parts {
  readonly context: Context;
  readonly keys: AccessKeys;
  readonly statuses: StatusCache;
  readonly metrics: Metrics;
}

type Question = (parts: Parts, call: CallContext, query: URLSearchParams) => Promise<unknown>;

const QUESTIONS = new Map<string, Question>([
  [
    "/api/status",
    async ({ statuses }, { principal }) => {
      requireRight(principal, "ADMIN", "*");
      return overviewOf(await statuses.get(STATUS_MAX_AGE_MS));
    },
  ],
  ["/api/buckets", ({ context }, call) => bucketViews(context, call)],
  ["/api/objects", ({ context }, call, query) => folderOf(context, call, query)],
  ["/api/chunks", ({ context }, call, query) => chunkMapOf(context, call, query)],
]);

export async function dashboardRoute(parts: Parts): Promise<RunningService["route"]> {
  const files = await readFiles().catch((error) => {
    parts.context.log.warn(`the dashboard's files are missing: ${asRegrowError(error).message}`);
    return undefined;
  });
  return async (request, response) => {
    const [, path, query] = /^([^?]*)\??(.*)$/s.exec(request.url ?? "") as string[];
    const [file, question] = [files?.get(path), QUESTIONS.get(path)];
    if (!file && !question) return false;
    if (request.method !== "GET" && request.method !== "HEAD") {
      response.writeHead(405, { ...HEADERS, allow: "GET, HEAD" }).end();
    } else if (file) {
      response.writeHead(200, { ...HEADERS, "content-type": file.type }).end(file.body);
    } else {
      const ask = async (): Promise<unknown> =>
        question?.(parts, await callOf(parts, request), new URLSearchParams(query));
      await answer(parts, path, response, promptly(ask()));
    }
    return true;
  };
}

/** By path. No request's path is ever taken to the file system. */
async function readFiles(): Promise<Map<string, { type: string; body: Buffer }>> {
  const files = new Map<string, { type: string; body: Buffer }>();
  const folders = [
    join(packageRoot(), "services/coordinator/dashboard/static"),
    join(__dirname, "page"),
  ];
  for (const folder of folders) {
    for (const name of await readdir(folder)) {
      const type = CONTENT_TYPES[extname(name)];
      const path = name === "index.html" ? "/" : `/assets/${name}`;
      if (type) files.set(path, { type, body: await readFile(join(folder, name)) });
    }
  }
  return files;
}

async function callOf(parts: Parts, request: IncomingMessage): Promise<CallContext> {
  const principal = await authenticate(parts, request);
  const { socket } = request;
  const origin = () => ({ address: socket.remoteAddress ?? "", secure: "encrypted" in socket });
  return { principal, signal: parts.context.stopping, requestId: undefined, origin };
}

async function authenticate(
  { context, keys }: Parts,
  { headers }: IncomingMessage,
): Promise<Principal> {
  const principal = await keys.authenticate(headers.authorization?.replace(/^Bearer /, ""));
  if (context.secrets.open) {
    // Any web site can point a name of its own at loopback.
    if (LOOPBACK_HOST.test(headers.host ?? "")) return principal;
    throw new RegrowError("PERMISSION_DENIED", "without a cluster secret, use a loopback address");
  }
  // A service's token is good only with its certificate, and this listener asks for none.
  if (principal.kind === "admin" || principal.kind === "key") return principal;
  throw new RegrowError("UNAUTHENTICATED", "give the administrator's token, or a key's");
}

async function answer(
  { context, metrics }: Parts,
  path: string,
  response: ServerResponse,
  result: Promise<unknown>,
): Promise<void> {
  const startedAtMs = performance.now();
  const headers = { ...HEADERS, "content-type": "application/json" };
  try {
    const body = JSON.stringify(await result);
    response.writeHead(200, headers).end(body);
    metrics.observe(path, "OK", startedAtMs);
  } catch (thrown) {
    const { code, message } = asRegrowError(thrown);
    if (code === "INTERNAL") context.log.error({ method: path, err: thrown }, "call failed");
    if (code === "UNAUTHENTICATED") response.setHeader("www-authenticate", "Bearer");
    response.writeHead(HTTP_STATUS[code] ?? 503, headers).end(JSON.stringify({ code, message }));
    metrics.observe(path, code, startedAtMs);
  }
}
