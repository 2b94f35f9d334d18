/** The calling side. The serving side is in serving.ts, so that clients do not load it. */
export { SMALL_BYTES } from "./batcher.js";
export {
  type Caller,
  type CallOptions,
  Connections,
  serviceConnections,
  type Upload,
} from "./connections.js";
export { CoordinatorLink, type LinkOptions } from "./coordinator-link.js";
export { addressesIn } from "./endpoint.js";
export { handOver } from "./payloads.js";
export {
  AdminService,
  ClusterService,
  type Method,
  ObjectsService,
  RelayService,
  StorageService,
} from "./services.js";
