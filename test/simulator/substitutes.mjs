// Loads the built product with the simulated clock, disks, network and store in place of the real
// ones. It changes globals, so it needs a process to itself.
import crypto from "node:crypto";
import fs from "node:fs";
import Module from "node:module";
import os from "node:os";
import { join, relative } from "node:path";
import { LRUCache } from "lru-cache";
import { built, ROOT } from "../support/product.mjs";
import { descriptorCalls, promises } from "./file-calls.mjs";
import { networkModules } from "./network.mjs";
import { openMetadata } from "./store.mjs";
import { world } from "./world.mjs";

const DIST = join(ROOT, "dist");

/** Variables of modules that would carry one seed's doings into the next, with their first values. */
const CARRIED_OVER = [
  ["packages/protocol/names.js", "unusedBytes = 0;"],
  ["services/coordinator/status/finished-jobs.js", "[samples, sampledAtMs] = [0, -Infinity];"],
];

/** `plant` is a list of edits: each is a built file, a text in it, and what replaces that. */
export function loadProduct(plant = []) {
  const edits = [
    ...plant,
    // A run has too few records to fill two pieces of the journal, however small those can be.
    [
      "services/coordinator/background/pieces/duty.js",
      "MAX_WHOLE_PIECES = 2",
      "MAX_WHOLE_PIECES = 0.1",
    ],
    ...CARRIED_OVER.map(([file, start]) => [
      file,
      `let ${start}`,
      `let ${start} exports.startAfresh = () => { ${start} };`,
    ]),
  ];
  replaceClocks();
  const builtins = {
    "node:fs": { ...fs, ...descriptorCalls },
    "node:fs/promises": promises,
    "node:os": { ...os, hostname: () => world.current.machine.name },
    "node:crypto": { ...crypto, ...randomness },
    "lru-cache": { LRUCache: GrowingCache },
    "node:timers/promises": { setTimeout: sleep, setImmediate: () => sleep(0) },
  };
  const { _load: load, prototype } = Module;
  Module._load = (request, parent, ...rest) =>
    (parent?.filename?.startsWith(DIST) && builtins[request]) || load(request, parent, ...rest);
  const compile = prototype._compile;
  const unapplied = new Set(edits);
  prototype._compile = function (source, path, ...rest) {
    let edited = source;
    for (const edit of edits.filter(([file]) => file === relative(DIST, path))) {
      if (edited.includes(edit[1])) unapplied.delete(edit);
      edited = edited.replaceAll(edit[1], edit[2]);
    }
    return compile.call(this, edited, path, ...rest);
  };

  const require = Module.createRequire(join(DIST, "index.js"));
  const replace = (path, exports) => {
    const id = require.resolve(`./${path}.js`);
    require.cache[id] = Object.assign(new Module(id), { exports, loaded: true });
  };
  const nothing = () => {};
  replace("packages/files/native", { nativeFiles: nothing });
  replace("packages/metadata/open", { openMetadata });
  replace("packages/folder-lock/index", {
    socketPath: join,
    lockDirectory: async () => ({ release: nothing }),
  });
  const { server, connections } = networkModules();
  replace("packages/rpc/server", server);
  replace("packages/rpc/connections", connections);
  replace("services/coordinator/status/metrics", { exportClusterMetrics: nothing });
  replace("services/coordinator/status/store-metrics", { exportStoreMetrics: nothing });
  replace("services/coordinator/dashboard/routes", { dashboardRoute: nothing });
  replace("services/storage-node/metrics", { exportNodeMetrics: nothing });
  replace("services/repair-agent/metrics", {
    AgentMetrics: class {
      track = (_kind, job) => job;
    },
  });

  const product = {
    ...built("client"),
    ...built("codes"),
    ...built("credentials"),
    ...built("protocol"),
    ObjectsService: built("rpc").ObjectsService,
    ...require("./services/coordinator/index.js"),
    ...require("./services/storage-node/index.js"),
    ...require("./services/repair-agent/index.js"),
    startAfresh() {
      for (const [file] of CARRIED_OVER) require(`./${file}`).startAfresh();
    },
    tables: require("./services/coordinator/state/tables.js"),
  };
  for (const [file, text] of unapplied) throw new Error(`${file} no longer has: ${text}`);
  return product;
}

/** Setting a full-sized cache aside at each start of a node would take an eighth of a run. */
class GrowingCache extends LRUCache {
  constructor({ max, ...options }) {
    super({ maxSize: max, sizeCalculation: () => 1, ...options });
  }
}

const randomness = {
  randomBytes: (length) => world.random.fill(Buffer.alloc(length)),
  randomUUID: () => randomness.randomBytes(16).toString("hex"),
  randomInt: (a, b) => (b === undefined ? world.random.below(a) : a + world.random.below(b - a)),
  randomFillSync: (bytes) => world.random.fill(bytes),
};

function sleep(ms, _value, { signal } = {}) {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) return reject(signal.reason);
    const abort = () => {
      event.action = undefined;
      reject(signal.reason);
    };
    const event = world.after(Math.max(1, ms), () => {
      signal?.removeEventListener("abort", abort);
      resolve();
    });
    signal?.addEventListener("abort", abort);
  });
}

class Timer {
  constructor(action, ms, repeats) {
    const fire = () => {
      if (repeats) this.event = world.after(Math.max(1, ms), fire);
      action();
    };
    this.event = world.after(Math.max(1, ms), fire);
  }

  unref() {
    return this;
  }
}

function replaceClocks() {
  const clear = (timer) => {
    if (timer) timer.event.action = undefined;
  };
  Object.assign(globalThis, {
    setTimeout: (action, ms = 1, ...args) => new Timer(() => action(...args), ms, false),
    setInterval: (action, ms) => new Timer(action, ms, true),
    setImmediate: (action) => ({ event: world.after(0, action) }),
    clearTimeout: clear,
    clearInterval: clear,
    clearImmediate: clear,
  });
  Date.now = () => world?.timeOfDayMs ?? 0;
  performance.now = () => 1000 + (world?.nowMs ?? 0);
  Math.random = () => world?.random.fraction() ?? 0.5;
}
