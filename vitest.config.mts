import { defineConfig } from "vitest/config";

/** Tests beside the source are quick, but for these, which need a server or compile C again. */
const SLOW_BESIDE_SOURCE = [
  "packages/kernel/{install,neon}.test.ts",
  "packages/metadata/redis/{contract,failover,redis-store}.test.ts",
  "packages/metadata/postgres/{contract,postgres-store}.test.ts",
];
/** Tests under test/ are slow, but for these. */
const QUICK_UNDER_TEST = [
  "test/{layout,links,smoke}.test.ts",
  "test/compat/chunks.test.ts",
  "test/simulator/simulator.test.ts",
  "test/chaos/{linearizability,verdict}.test.ts",
];
/** Slow too, but apart, since it alone needs the npm registry. */
const PACKAGING = "test/package.test.ts";
/** These need a cluster, which test/kubernetes/run.mjs provides. */
const KUBERNETES = "test/kubernetes/*.test.ts";

function tier(name: string, include: string[], exclude: string[]) {
  return { extends: true as const, test: { name, include, exclude } };
}

export default defineConfig({
  test: {
    projects: [
      tier("quick", ["{packages,services}/**/*.test.ts", ...QUICK_UNDER_TEST], SLOW_BESIDE_SOURCE),
      tier(
        "slow",
        ["test/**/*.test.ts", ...SLOW_BESIDE_SOURCE],
        [...QUICK_UNDER_TEST, PACKAGING, KUBERNETES],
      ),
      tier("packaging", [PACKAGING], []),
      tier("kubernetes", [KUBERNETES], []),
    ],
    // These only end a hang: no test asserts on speed.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Cluster tests spend much of their time waiting for heartbeats and leases.
    maxWorkers: 3,
  },
});
