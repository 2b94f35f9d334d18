import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { importInNamespace, withNamespaces } from "../support/namespace.mjs";
import { describeWithRedis } from "../support/redis.js";

/** The request to the gateway is not signed. */
const SERVED = { grpc: "stored", probe: 200, s3: 403 };

withNamespaces(describe)("in a network of their own", () => {
  describeWithRedis("services that listen on [::]", () => {
    let guest;
    beforeAll(() => {
      guest = importInNamespace(new URL("ipv6-guest.mjs", import.meta.url).href);
    });
    afterAll(() => guest.close());

    it("serve both families, and find each other and Redis by a name that has only IPv6", async () => {
      expect(await guest.call("withIpv6")).toEqual([SERVED, SERVED]);
    });

    it("serve IPv4 on a kernel without IPv6", async () => {
      expect(await guest.call("withoutIpv6")).toEqual([SERVED]);
    });
  });
});
