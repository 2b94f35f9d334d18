/** Every RPC, read from proto/ itself so that a new one cannot be missed. */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import protobuf from "protobufjs";
import { built, ROOT } from "../support/product.mjs";

const { Connections } = built("rpc");
const CONVERSION = { longs: Number, enums: String, defaults: true };

const root = new protobuf.Root();
root.resolvePath = (_, target) => join(ROOT, "proto", target);
const files = readdirSync(join(ROOT, "proto"), { recursive: true });
root.loadSync(files.filter((name) => name.endsWith(".proto"))).resolveAll();

function servicesIn(namespace) {
  if (namespace instanceof protobuf.Service) return [namespace];
  return (namespace.nestedArray ?? []).flatMap(servicesIn);
}

/** The relay does nothing but carry the others, so it has a test of its own. */
export const RPCS = servicesIn(root)
  .filter(({ name }) => name !== "Relay")
  .flatMap((service) =>
    service.methodsArray.map((method) => {
      const [type, answer] = [method.resolvedRequestType, method.resolvedResponseType];
      const encode = (request) => Buffer.from(type.encode(type.fromObject(request)).finish());
      return {
        name: method.name,
        service: service.name,
        type,
        encode,
        path: `/${service.fullName.slice(1)}/${method.name}`,
        requestStream: method.requestStream,
        responseStream: method.responseStream,
        requestSerialize: (request) => (Buffer.isBuffer(request) ? request : encode(request)),
        responseDeserialize: (bytes) => answer.toObject(answer.decode(bytes), CONVERSION),
      };
    }),
  );

/** Makes single attempts, with no token but the one given. */
export class Wire {
  connections = new Connections(() => undefined);

  /** `request` is a message or its bytes. */
  async call(address, name, request, token, timeoutMs = 60_000) {
    const rpc = RPCS.find((each) => each.name === name);
    const options = { token, timeoutMs };
    if (rpc.requestStream) return this.connections.upload(address, rpc, options).finish(request);
    if (!rpc.responseStream) return this.connections.call(address, rpc, request, options);
    const answers = [];
    for await (const answer of this.connections.download(address, rpc, request, options))
      answers.push(answer);
    return answers;
  }
}

/** "OK", or the error's code. */
export function outcome(call) {
  return call.then(
    () => "OK",
    (error) => error.code ?? Promise.reject(error),
  );
}
