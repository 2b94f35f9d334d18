/** The services of proto/, as grpc-js takes them. */
import type { ServiceDefinition } from "@grpc/grpc-js";
import type { Service, Type } from "protobufjs";
import { codecOf, serviceSchema, type wire } from "../protocol/index.js";
import { gathering } from "./gathered.js";

export function definitionOf(service: Service): ServiceDefinition {
  const methods = service.methodsArray.map((method) => {
    const request = codecOf(method.resolvedRequestType as Type);
    const response = codecOf(method.resolvedResponseType as Type);
    const definition: ServiceDefinition[string] = {
      path: `/${service.fullName.slice(1)}/${method.name}`,
      requestStream: method.requestStream ?? false,
      responseStream: method.responseStream ?? false,
      requestSerialize: gathering(method.resolvedRequestType as Type, request.encode),
      requestDeserialize: request.decode,
      responseSerialize: gathering(method.resolvedResponseType as Type, response.encode),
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
