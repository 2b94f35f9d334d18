export { checkListenAddress, hostOf, nodeSocketPath } from "./addresses.js";
export type { RunningService, ServiceOptions } from "./service.js";
