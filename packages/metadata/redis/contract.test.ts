import { describeWithRedis, startRedis, startSentinelGroup } from "../../../test/support/redis.js";
import { contract } from "../testing/contract.mjs";

describeWithRedis("the contract on Redis", () => {
  contract(() => startRedis({ config: ["databases 64"] }));
});
describeWithRedis("the contract under Sentinel", () => {
  contract(() => startSentinelGroup({ downAfterMs: 30_000 }));
});
