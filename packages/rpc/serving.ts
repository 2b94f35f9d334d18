/** The serving side. It is apart from index.ts so that clients do not load it. */
export { type CallContext, type Handlers, RpcServer } from "./server.js";
