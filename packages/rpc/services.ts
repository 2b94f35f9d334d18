/** The services of proto/, as grpc-js takes them. */
import type { ServiceDefinition } from "@grpc/grpc-js";
import type { Service, Type } from "protobufjs";
import { requireArgument } from "../errors/index.js";
import { codecOf, serviceSchema, type wire } from "../protocol/index.js";
import { asMessage } from "./grpc-patches.js";
import { payloadEncoder } from "./payloads.js";
import { maxRequestBytes } from "./transport.js";

/** For a payload that was handed over, the result may be no Buffer but a Gathered. */
function serializerOf(type: Type): (message: object) => Buffer {
  const encode = payloadEncoder(type, codecOf(type).encode);
  return (message) => asMessage(encode(message));
}

export function definitionOf(service: Service): ServiceDefinition {
  const methods = service.methodsArray.map((method) => {
    const types = [method.resolvedRequestType, method.resolvedResponseType] as Type[];
    const [request, response] = types.map((type) => codecOf(type));
    const [requestSerialize, responseSerialize] = types.map(serializerOf);
    const path = `/${service.fullName.slice(1)}/${method.name}`;
    const maxBytes = maxRequestBytes(path);
    const definition: ServiceDefinition[string] = {
      path,
      requestStream: method.requestStream ?? false,
      responseStream: method.responseStream ?? false,
      requestSerialize,
      requestDeserialize(bytes) {
        // Unpatched, grpc-js lets in any request that is within the largest limit.
        requireArgument(bytes.length <= maxBytes, `it is too large: over ${maxBytes} bytes`);
        return request.decode(bytes);
      },
      responseSerialize,
      responseDeserialize: response.decode,
    };
    return [method.name, definition];
  });
  return Object.fromEntries(methods);
}

function service<Definition>(name: string): Definition {
  return definitionOf(serviceSchema(name)) as Definition;
}

/** Without the index signature that the generated definitions inherit. */
type Methods<D> = { [K in keyof D as string extends K ? never : K]: D[K] };

export const AdminService = service<Methods<wire.AdminDefinition>>("Admin");
export const ClusterService = service<Methods<wire.ClusterDefinition>>("Cluster");
export const ObjectsService = service<Methods<wire.ObjectsDefinition>>("Objects");
export const RelayService = service<Methods<wire.RelayDefinition>>("Relay");
export const StorageService = service<Methods<wire.StorageDefinition>>("Storage");

export interface Method<Request, Response> {
  readonly path: string;
  requestSerialize(request: Request): Buffer;
  responseDeserialize(bytes: Buffer): Response;
}
