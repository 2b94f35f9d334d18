/** The standard gRPC health service, for the server as a whole: the service with the empty name. */
import {
  type Server,
  type ServerUnaryCall,
  type ServerWritableStream,
  type sendUnaryData,
  status,
} from "@grpc/grpc-js";
import { loadSync } from "protobufjs";
import { definitionOf } from "./services.js";

// Importing the library for its definition would load a second protobufjs into every service.
const root = loadSync(require.resolve("grpc-health-check/proto/health/v1/health.proto"));
const service = definitionOf(root.resolveAll().lookupService("grpc.health.v1.Health"));

type Question = { service: string };
type Watch = ServerWritableStream<Question, unknown>;

/** The library's own implementation remembers for ever each name that anyone has asked to watch. */
export class Health {
  readonly #watches = new Set<Watch>();
  #serving = false;

  constructor(server: Server) {
    server.addService(service, {
      Check: ({ request }: ServerUnaryCall<Question, unknown>, respond: sendUnaryData<unknown>) =>
        request.service === ""
          ? respond(null, this.#answer(request))
          : respond({ code: status.NOT_FOUND, details: "ask about the empty service name" }),
      List: (_: unknown, respond: sendUnaryData<unknown>) =>
        respond(null, { statuses: { "": this.#answer({ service: "" }) } }),
      Watch: (call: Watch) => {
        this.#watches.add(call);
        call.once("cancelled", () => this.#watches.delete(call));
        call.write(this.#answer(call.request));
      },
    });
  }

  get serving(): boolean {
    return this.#serving;
  }

  set serving(serving: boolean) {
    if (serving === this.#serving) return;
    this.#serving = serving;
    for (const call of this.#watches) {
      if (call.request.service === "") call.write(this.#answer(call.request));
    }
  }

  /** A watch never ends by itself, and would hold a shutdown up. */
  close(): void {
    this.serving = false;
    for (const call of this.#watches) call.end();
    this.#watches.clear();
  }

  #answer({ service: name }: Question): { status: string } {
    if (name !== "") return { status: "SERVICE_UNKNOWN" };
    return { status: this.#serving ? "SERVING" : "NOT_SERVING" };
  }
}
