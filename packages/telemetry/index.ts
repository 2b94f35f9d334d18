export { logAct } from "./audit.js";
export { createLogger, type Logger } from "./log.js";
export { addCounts, Metrics, type MetricsSnapshot } from "./metrics.js";
