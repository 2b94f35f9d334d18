/** One request and its answer as bytes: the memory that they may use, and the client's pace. */
import { randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { childController } from "../../../packages/cancellation/index.js";
import { type Lease, type MemoryPool, STEP_BYTES } from "../../../packages/client/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import { S3Error } from "../errors.js";
import { element, XML_DECLARATION } from "../xml/writer.js";
import { Pace } from "./pace.js";

const READ_AHEAD_BYTES = 128 << 10;
const READ_AHEAD_PIECES = 256;
/** Requests that need no more than this never wait behind large ones. */
const SMALL_BYTES = 2 << 20;
/** Closing on a client that is still sending would lose it the answer. */
const LINGER_MS = 5000;
const KEEP_ALIVE_EVERY_MS = 10_000;

const GONE = new S3Error("IncompleteBody", "the client closed the connection");
/** Every exchange ends by aborting. The SDK would wrap any other reason, at the cost of a stack trace. */
const OVER = new RegrowError("CANCELLED", GONE.message, { cause: GONE });

export type Headers = Record<string, string | number | undefined>;

export interface Limits {
  readonly small: MemoryPool;
  readonly large: MemoryPool;
  readonly clientTimeoutMs: number;
}

export class Exchange {
  readonly id = newRequestId();
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly #limits: Limits;
  readonly #controller = childController();
  readonly #pace: Pace;
  #pool: MemoryPool | undefined;
  #lease: Lease | undefined;
  #owesContinue: boolean;
  #keepAlive: NodeJS.Timeout | undefined;

  constructor(request: IncomingMessage, response: ServerResponse, limits: Limits) {
    this.request = request;
    this.response = response;
    this.#limits = limits;
    this.#pace = new Pace(limits.clientTimeoutMs, () => this.#pool?.contended ?? false);
    this.#owesContinue = /\b100-continue\b/i.test(request.headers.expect ?? "");
    // Without this, botocore takes the answer to an empty put for that of its next request too.
    if (this.contentLength === 0) this.#continue();
    request.socket.on("close", this.#onClose);
    response.setHeader("x-amz-request-id", this.id);
  }

  /** Aborts when the client goes away, or the exchange is over. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Undefined for a body in HTTP chunks. */
  get contentLength(): number | undefined {
    const { headers } = this.request;
    return headers["transfer-encoding"] ? undefined : Number(headers["content-length"] ?? 0);
  }

  get awaitsContinue(): boolean {
    return this.#owesContinue;
  }

  /** How far the client has fallen behind the least rate. */
  get behindMs(): number {
    return this.#pace.behindMs;
  }

  /** Reserves memory for a document until the exchange is over. Call it at most once. */
  async admit(bytes: number): Promise<void> {
    this.#pool = bytes <= SMALL_BYTES ? this.#limits.small : this.#limits.large;
    this.#lease = await this.#pool.take(bytes, this.signal);
  }

  /** The body as the socket gives it: a stream's own iterator would copy pieces to join them. */
  async *body(): AsyncGenerator<Buffer, void> {
    const { request } = this;
    const pieces: Buffer[] = [];
    let heldBytes = 0;
    let wake = (): void => {};
    const onEnd = (): void => wake();
    const onData = (piece: Buffer): void => {
      pieces.push(piece);
      heldBytes += piece.length;
      if (heldBytes >= READ_AHEAD_BYTES || pieces.length >= READ_AHEAD_PIECES) request.pause();
      wake();
    };
    this.#continue();
    request.on("data", onData).on("end", onEnd);
    this.signal.addEventListener("abort", () => request.off("data", onData));
    while (pieces.length > 0 || !request.readableEnded) {
      this.signal.throwIfAborted();
      if (pieces.length === 0) {
        request.resume();
        await this.#pace.wait((done) => {
          wake = done;
        });
      }
      this.#pace.credit(heldBytes);
      heldBytes = 0;
      yield* pieces.splice(0);
    }
  }

  setHeaders(headers: Headers): void {
    for (const [name, value] of Object.entries(headers))
      if (value !== undefined) this.response.setHeader(name, value);
  }

  /** An answer without a body. */
  reply(status: number, headers: Headers = {}): void {
    this.response.statusCode = status;
    this.setHeaders(headers);
    this.response.end();
  }

  /** Once this resolves, the socket is done with the bytes. */
  async write(bytes: Buffer): Promise<void> {
    for (let start = 0; start < bytes.length; start += STEP_BYTES) {
      const piece = bytes.subarray(start, start + STEP_BYTES);
      this.signal.throwIfAborted();
      await this.#pace.wait((done) => this.response.write(piece, done));
      this.#pace.credit(piece.length);
    }
  }

  async replyXml(root: string, status = 200): Promise<void> {
    const { response } = this;
    clearInterval(this.#keepAlive);
    const body = Buffer.from(response.headersSent ? root : XML_DECLARATION + root);
    if (!response.headersSent) {
      response.statusCode = status;
      this.setHeaders({ "Content-Type": "application/xml", "Content-Length": body.length });
    }
    if (this.request.method !== "HEAD") await this.write(body);
    response.end();
  }

  /** For a long copy: as S3 does, answers 200 and sends spaces until the result or the error. */
  keepAlive(): void {
    const { response } = this;
    this.#keepAlive ??= setInterval(() => {
      if (response.headersSent) response.write(" ");
      else response.writeHead(200, { "Content-Type": "application/xml" }).write(XML_DECLARATION);
    }, KEEP_ALIVE_EVERY_MS);
  }

  /** Once a body has begun, only a broken connection tells the client that it is not whole. */
  async fail(error: S3Error): Promise<void> {
    const { request, response } = this;
    if (this.signal.aborted || (response.headersSent && !this.#keepAlive))
      return void request.socket.destroy();
    if (error.code === "RequestTimeout") response.shouldKeepAlive = false;
    const resource = request.url?.split("?")[0];
    await this.replyXml(errorXml(error, { Resource: resource, RequestId: this.id }), error.status)
      // The client does not read even this.
      .catch(() => request.socket.destroy());
  }

  finish(): void {
    const { request } = this;
    const { socket } = request;
    clearInterval(this.#keepAlive);
    socket.off("close", this.#onClose);
    this.#onClose();
    this.#pace.stop();
    this.#lease?.release();
    request.resume();
    if (request.complete) return;
    const timer = setTimeout(() => request.complete || socket.destroy(), LINGER_MS).unref();
    request.once("end", () => clearTimeout(timer));
  }

  readonly #onClose = (): void => {
    this.#controller.abort(OVER);
    this.#pace.cancel(GONE);
  };

  #continue(): void {
    if (this.#owesContinue) this.response.writeContinue();
    this.#owesContinue = false;
  }
}

/** Sixteen random digits. A UUID comes from a pool, and so costs far less than `randomBytes`. */
function newRequestId(): string {
  const uuid = randomUUID();
  return (uuid.slice(0, 8) + uuid.slice(-8)).toUpperCase();
}

export function errorXml({ code, message, details }: S3Error, where: Headers = {}): string {
  return element("Error", { Code: code, Message: message, ...details, ...where });
}
