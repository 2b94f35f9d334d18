import { describeUnless } from "./needs.js";
import { redisAvailable } from "./redis-process.mjs";

export { startRedis, startSentinelGroup } from "./redis-servers.mjs";
export { redisAvailable };

/** A reason for `describeUnless`, or false. */
export const redisMissing =
  !redisAvailable && "needs Redis: apt-get install redis-server redis-sentinel";

export function describeWithRedis(name, fn) {
  return describeUnless(redisMissing, name, fn);
}
