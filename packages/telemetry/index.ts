export { createLogger, type Logger } from "./log.js";
export { Metrics } from "./metrics.js";
