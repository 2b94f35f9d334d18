// A server and its callers in one process, closed when the test ends.
import { connect } from "node:http2";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { Secrets } from "../../credentials/index.ts";
import { Metrics } from "../../telemetry/index.ts";
import { Connections, StorageService } from "../index.ts";
import { RpcServer } from "../serving.ts";

export const PATIENT = { timeoutMs: 60_000 };
export const POLL = { timeout: 60_000, interval: 20 };
export const SECRET = "s".repeat(32);

/** Serves the storage service, which has all three kinds of call, with these handlers. */
export async function serve(handlers, { listen = "127.0.0.1:0", guard, ...options } = {}) {
  const logged = [];
  const log = pino({ level: "trace" }, { write: (line) => logged.push(JSON.parse(line)) });
  const defaults = { log, metrics: new Metrics(), secrets: new Secrets({}), maxCalls: 64 };
  const server = new RpcServer({ ...defaults, ...options });
  server.add(StorageService, handlers, guard);
  onTestFinished(() => server.close());
  return { server, logged, address: await server.listen(listen) };
}

export function caller(token, tls) {
  const connections = new Connections(() => token, tls);
  onTestFinished(() => connections.close());
  return connections;
}

/** Each makes one whole call of its kind. */
export const KINDS = {
  unary: (connections, address, options = PATIENT) =>
    connections.call(address, StorageService.ReadChunk, {}, options),
  async download(connections, address, options = PATIENT) {
    const parts = [];
    for await (const part of connections.download(
      address,
      StorageService.ProjectChunk,
      {},
      options,
    ))
      parts.push(part);
    return parts;
  },
  async upload(connections, address, options = PATIENT) {
    const upload = connections.upload(address, StorageService.WriteChunk, options);
    await upload.send({});
    return upload.finish({});
  },
};

/** Handlers for `KINDS`, which all do `work` with the call's context. */
export function doing(work) {
  const answer = async (_, call) => (await work(call)) ?? {};
  return {
    ReadChunk: answer,
    WriteChunk: answer,
    async *ProjectChunk(request, call) {
      yield await answer(request, call);
    },
  };
}

export function http2Session(address) {
  const session = connect(`http://${address}`).on("error", () => {});
  onTestFinished(() => session.destroy());
  return session;
}

/** Announces a message of this length, and sends none of it. `answer` is the response's headers. */
export function announce(session, path, length, headers = {}) {
  const grpc = { ":method": "POST", ":path": path, "content-type": "application/grpc" };
  const stream = session.request({ ...grpc, ...headers }).on("error", () => {});
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(length, 1);
  stream.write(prefix);
  return { stream, answer: new Promise((resolve) => stream.once("response", resolve)) };
}
