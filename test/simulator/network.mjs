// Stands in for gRPC. Messages pass through their real encoding, and a stream travels whole.
import { built } from "../support/product.mjs";
import { world } from "./world.mjs";

const { joined } = built("rpc", "payloads");

export class Network {
  servers = new Map();
  /** Each says whether a call from one machine to another goes nowhere. */
  cuts = new Set();
  /** The share of calls that are lost, delayed or repeated, or whose replies are lost. */
  unruly = 0;

  isCut(from, to) {
    for (const cut of this.cuts) if (from !== to && cut(from, to)) return true;
    return false;
  }

  /** One of "lost", "reply lost", "repeated" and "delayed", or nothing. */
  mishap() {
    const { random } = world;
    if (this.unruly === 0 || !random.chance(this.unruly)) return undefined;
    return random.pick(["lost", "reply lost", "repeated", "delayed"]);
  }
}

const latencyMs = () => world.random.between(0.2, 3);

function socketOf(address) {
  return address.startsWith("unix:") ? `${world.current.machine.name} ${address}` : address;
}

/** The modules that are replaced. They are made late, since they need the product's own errors. */
export function networkModules() {
  const { RegrowError, abortError, asRegrowError } = built("errors");
  const { childController, OVER } = built("cancellation");

  class RpcServer {
    serving = false;
    #routes = new Map();
    #sockets = [];

    constructor({ secrets }) {
      this.secrets = secrets;
      this.process = world.current;
    }

    add(service, handlers) {
      for (const [name, { path }] of Object.entries(service))
        this.#routes.set(path, handlers[name]);
    }

    async listen(address) {
      this.#sockets.push(socketOf(address));
      world.network.servers.set(socketOf(address), this);
      return address;
    }

    setServing(serving) {
      this.serving = serving;
    }

    async close() {
      for (const socket of this.#sockets) world.network.servers.delete(socket);
    }

    /** Resolves to the responses, and to the error that followed them, if one did. */
    async serve(method, messages, token, context) {
      const responses = [];
      try {
        context.principal = this.secrets.verify(token);
        const requests = messages.map((bytes) => method.requestDeserialize(Buffer.from(bytes)));
        const request = method.requestStream ? streamOf(requests) : requests[0];
        const result = this.#routes.get(method.path)(request, context);
        if (!method.responseStream) responses.push(joined(method.responseSerialize(await result)));
        else
          for await (const each of result) responses.push(joined(method.responseSerialize(each)));
        return { responses };
      } catch (thrown) {
        const { code, message } = asRegrowError(thrown);
        if (code === "INTERNAL") world.stop(new Error(`${method.path} failed: ${thrown.stack}`));
        return { responses, error: new RegrowError(code, message) };
      }
    }
  }

  function exchange(address, method, messages, { timeoutMs, signal, token }) {
    const { network, current: caller } = world;
    return new Promise((resolve) => {
      const server = network.servers.get(socketOf(address));
      const remote = server?.process;
      let controller;
      let cancelled = false;
      const settle = (outcome) => {
        timer.action = undefined;
        signal?.removeEventListener("abort", abort);
        caller.onKill.delete(cancel);
        remote?.onKill.delete(broken);
        resolve(outcome);
      };
      const cancel = () => {
        const tell = () => {
          cancelled = true;
          controller?.abort(OVER);
        };
        if (remote) world.after(latencyMs(), tell, remote);
      };
      const fail = (error) => {
        settle({ responses: [], error });
        cancel();
      };
      const abort = () => fail(abortError(signal));
      const unreachable = () => fail(new RegrowError("UNAVAILABLE", `cannot reach ${address}`));
      const broken = () => world.after(latencyMs(), unreachable, caller);
      const late = () => fail(new RegrowError("TIMEOUT", `${address} did not answer in time`));
      const timer = world.after(timeoutMs, late);
      if (signal?.aborted) return abort();
      signal?.addEventListener("abort", abort);

      const mishap = remote?.machine === caller.machine ? undefined : network.mishap();
      if (!remote?.alive || mishap === "lost") return broken();
      if (network.isCut(caller.machine, remote.machine)) return;
      caller.onKill.add(cancel);
      remote.onKill.add(broken);
      const context = {
        get signal() {
          controller ??= childController();
          if (cancelled) controller.abort(OVER);
          return controller.signal;
        },
      };
      const arrive = async () => {
        const outcome = await server.serve(method, messages, token, context);
        if (mishap === "reply lost") broken();
        else if (!network.isCut(caller.machine, remote.machine)) {
          world.after(latencyMs(), () => settle(outcome), caller);
        }
      };
      if (mishap === "repeated") world.after(latencyMs(), arrive, remote);
      world.after(mishap === "delayed" ? world.random.below(4000) : latencyMs(), arrive, remote);
    });
  }

  async function answerTo(address, method, messages, options) {
    const { responses, error } = await exchange(address, method, messages, options);
    if (error) throw error;
    return method.responseDeserialize(responses[0]);
  }

  class Connections {
    constructor(token) {
      this.signed = (options) => ({ ...options, token: options.token || token() });
    }

    async call(address, method, request, options) {
      return answerTo(
        address,
        method,
        [joined(method.requestSerialize(request))],
        this.signed(options),
      );
    }

    async *download(address, method, request, options) {
      const messages = [joined(method.requestSerialize(request))];
      const { responses, error } = await exchange(address, method, messages, this.signed(options));
      for (const bytes of responses) yield method.responseDeserialize(bytes);
      if (error) throw error;
    }

    upload(address, method, options) {
      const messages = [];
      const controller = childController(options.signal);
      const send = async (request) => void messages.push(joined(method.requestSerialize(request)));
      const finish = (request) => {
        messages.push(joined(method.requestSerialize(request)));
        return answerTo(
          address,
          method,
          messages,
          this.signed({ ...options, signal: controller.signal }),
        );
      };
      return { send, finish, cancel: () => controller.abort(OVER) };
    }

    close() {}
  }

  return {
    server: { RpcServer },
    connections: {
      Connections,
      serviceConnections: ({ secrets }) => new Connections(() => secrets.serviceToken()),
    },
  };
}

async function* streamOf(items) {
  yield* items;
}
