/** The listening socket, and the bounds on connections that have not yet made a request. */
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import { Server as NetServer, type Socket } from "node:net";
import { childController, pause } from "../../../packages/cancellation/index.js";
import { listenHttp } from "../../../packages/http/index.js";
import type { ServiceOptions } from "../../../packages/service/index.js";
import { S3Error } from "../errors.js";
import { XML_DECLARATION } from "../xml/writer.js";
import { type Exchange, errorXml } from "./exchange.js";

const MAX_CONNECTIONS = 1024;
/** For a request's headers; and for a stalled transfer, once its connection's place is wanted. */
const STALLED_MS = 30_000;
const MAX_PIPELINED = 16;
const MAX_HEADER_BYTES = 32 << 10;
/** Longer than load balancers commonly keep an idle connection, so that they close first. */
const KEEP_ALIVE_MS = 75_000;
const CHECK_EVERY_MS = 1000;
/** While the gateway stops. */
const SWEEP_EVERY_MS = 100;

const PARSE_ERRORS: Readonly<Record<string, S3Error>> = {
  ERR_HTTP_REQUEST_TIMEOUT: new S3Error("RequestTimeout", "the headers came too slowly"),
  HPE_INVALID_EOF_STATE: new S3Error("IncompleteBody", "the request was cut short"),
  HPE_HEADER_OVERFLOW: new S3Error(
    "RequestHeaderSectionTooLarge",
    `the headers have over ${MAX_HEADER_BYTES} bytes`,
  ),
};
const NOT_HTTP = new S3Error("BadRequest", "the request is not valid HTTP");

interface Connection {
  readonly socket: Socket;
  readonly responses: Set<ServerResponse>;
  latest?: IncomingMessage;
  exchange?: Pick<Exchange, "behindMs">;
}

/** Under TLS, a request's socket wraps the one that was accepted, and has only this in common. */
function peerOf(socket: Socket): string {
  return `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
}

class ConnectionTable {
  /** The least recently used comes first. */
  readonly #connections = new Map<string, Connection>();

  /** At the limit, the oldest connection that is idle or stalled makes way, or else the new one. */
  accept(socket: Socket): void {
    const [connections, peer] = [this.#connections, peerOf(socket)];
    connections.set(peer, { socket, responses: new Set() });
    socket.once("close", () => {
      if (connections.get(peer)?.socket === socket) connections.delete(peer);
    });
    if (connections.size <= MAX_CONNECTIONS) return;
    for (const [other, connection] of connections) {
      const isStalled = (connection.exchange?.behindMs ?? 0) > STALLED_MS;
      if (connection.responses.size > 0 && !isStalled) continue;
      connections.delete(other);
      connection.socket.destroy();
      return;
    }
  }

  /** Undefined if the connection has too many requests under way. */
  begin(request: IncomingMessage, response: ServerResponse): Connection | undefined {
    const peer = peerOf(request.socket);
    const connection = this.#connections.get(peer);
    if (!connection || connection.responses.size >= MAX_PIPELINED) return undefined;
    this.#connections.delete(peer);
    this.#connections.set(peer, connection);
    connection.responses.add(response);
    connection.latest = request;
    response.once("close", () => connection.responses.delete(response));
    return connection;
  }

  /** Unlike Node's own, this also closes connections that have never made a request. */
  closeIdle(): void {
    for (const { socket, responses, latest } of this.#connections.values()) {
      // A client that is still sending a refused body would lose its answer.
      if (responses.size === 0 && (latest?.complete ?? true)) socket.destroy();
    }
  }

  isAnswering(socket: Socket): boolean {
    const responses = this.#connections.get(peerOf(socket))?.responses ?? [];
    return [...responses].some(({ headersSent }) => headersSent);
  }
}

export async function serve(
  options: ServiceOptions & {
    readonly listen: string;
    readonly clientTimeoutMs: number;
    readonly stopTimeoutMs: number;
  },
  listener: (request: IncomingMessage, response: ServerResponse) => Exchange,
): Promise<{ url: string; close(): Promise<void> }> {
  const table = new ConnectionTable();
  const begin: RequestListener = (request, response) => {
    const connection = table.begin(request, response);
    if (!connection) return void request.socket.destroy();
    if (!server.listening) response.shouldKeepAlive = false;
    connection.exchange = listener(request, response);
  };
  const limits = {
    maxHeaderSize: MAX_HEADER_BYTES,
    headersTimeout: Math.min(options.clientTimeoutMs, STALLED_MS),
    // A body may take any time, so long as it keeps its pace.
    requestTimeout: 0,
    keepAliveTimeout: KEEP_ALIVE_MS,
    connectionsCheckingInterval: CHECK_EVERY_MS,
  };
  const { server, url } = await listenHttp(options.listen, options, limits, begin);
  // Node drops headers past its count without a word; their size is bound enough.
  server.maxHeadersCount = 0;
  server.on("connection", (socket) => table.accept(socket));
  // S3 ignores an expectation that it does not know.
  server.on("checkContinue", begin).on("checkExpectation", begin);
  server.on("clientError", ({ code = "" }: NodeJS.ErrnoException, socket: Socket) => {
    if (socket.writable && !table.isAnswering(socket)) {
      const body = XML_DECLARATION + errorXml(PARSE_ERRORS[code] ?? NOT_HTTP);
      const headers = `Content-Type: application/xml\r\nContent-Length: ${body.length}`;
      socket.write(`HTTP/1.1 400 Bad Request\r\nConnection: close\r\n${headers}\r\n\r\n${body}`);
    }
    socket.destroy();
  });
  const close = async (): Promise<void> => {
    // Node's HTTP server would also cut off an answer that has been ended and not yet sent.
    const closed = new Promise((resolve) => NetServer.prototype.close.call(server, resolve));
    const sweep = setInterval(() => table.closeIdle(), SWEEP_EVERY_MS);
    const waiting = childController();
    await Promise.race([closed, pause(options.stopTimeoutMs, waiting.signal)]);
    waiting.abort();
    clearInterval(sweep);
    server.closeAllConnections();
  };
  return { url, close };
}
