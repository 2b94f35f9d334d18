export { checkListenAddress, hostOf, nodeSocketPath, withIpv4Fallback } from "./addresses.js";
export { runtimeOf } from "./runtime.js";
export type { RunningService, ServiceOptions } from "./service.js";
