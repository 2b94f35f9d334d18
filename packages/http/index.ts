/** HTTP for every service: probes and metrics, and whatever routes the service adds. */
import { once } from "node:events";
import {
  createServer,
  type IncomingMessage,
  type RequestListener,
  type Server,
  type ServerOptions,
  type ServerResponse,
} from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { AddressInfo } from "node:net";
import { asRegrowError, RegrowError } from "../errors/index.js";
import type { RunningService, ServiceOptions } from "../service/index.js";
import { checkListenAddress, hostOf, withIpv4Fallback } from "../service/index.js";

const MAX_CONNECTIONS = 256;
const REQUEST_TIMEOUT_MS = 10_000;

/** Listens with TLS if the service has it. */
export async function listenHttp(
  address: string,
  { secrets, tls }: ServiceOptions,
  options: ServerOptions,
  listener: RequestListener,
): Promise<{ server: Server; url: string }> {
  checkListenAddress(address, secrets);
  const secure = tls && createSecureServer(options, listener);
  tls?.watch(({ cert, key }) => secure?.setSecureContext({ cert, key }));
  const server = secure ?? createServer(options, listener);
  const host = await withIpv4Fallback(address, (each) => bind(server, each));
  const { port } = server.address() as AddressInfo;
  return { server, url: `${tls ? "https" : "http"}://${host}:${port}` };
}

/** Resolves to the host of the address. */
async function bind(server: Server, address: string): Promise<string> {
  server.listen(Number(address.split(":").at(-1)), hostOf(address).replace(/^\[|\]$/g, ""));
  await once(server, "listening").catch((cause) => {
    throw new RegrowError("IO_ERROR", `cannot listen on ${address} (${cause.code})`, { cause });
  });
  return hostOf(address);
}

/** Probes and metrics need no credential: they hold counts, and no name of a bucket or a key. */
export async function serveProbes(
  address: string,
  options: ServiceOptions,
  service: Pick<RunningService, "isReady" | "route">,
): Promise<{ url: string; close(): void }> {
  const { metrics, log } = options;
  const answer = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const path = request.url?.split("?")[0];
    if (path === "/healthz") return sendText(response, 200, "ok");
    if (path === "/readyz")
      return service.isReady()
        ? sendText(response, 200, "ok")
        : sendText(response, 503, "not ready");
    if (path === "/metrics") {
      const text = await metrics.text();
      return void response
        .writeHead(200, { "content-type": metrics.registry.contentType })
        .end(text);
    }
    if (!(await service.route?.(request, response))) sendText(response, 404, "not found");
  };
  const limits = {
    requestTimeout: REQUEST_TIMEOUT_MS,
    connectionsCheckingInterval: REQUEST_TIMEOUT_MS,
  };
  const { server, url } = await listenHttp(address, options, limits, (request, response) => {
    answer(request, response).catch((error) => {
      log.warn(`http: ${asRegrowError(error).message}`);
      if (response.headersSent) response.destroy();
      else sendText(response, 500, "the request failed; see the service's log");
    });
  });
  server.maxConnections = MAX_CONNECTIONS;
  return { url, close: () => server.close().closeAllConnections() };
}

function sendText(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, { "content-type": "text/plain; charset=utf-8" }).end(`${text}\n`);
}
