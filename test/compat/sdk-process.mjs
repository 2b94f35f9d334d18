// One build's SDK in a process of its own. Two builds in one process would share grpc-js, and each
// would run with the other's patches to it.
import { fork } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cleanEnv, sha256 } from "../support/product.mjs";

const SELF = fileURLToPath(import.meta.url);

/** `root` is the build's folder, and `options` go to its `connect`. */
export function startSdk(name, root, options) {
  const child = fork(SELF, [root, JSON.stringify(options)], {
    env: cleanEnv(),
    execArgv: [],
    serialization: "advanced",
  });
  const exited = once(child, "exit");
  const waiting = new Map();
  let calls = 0;
  child.on("message", ({ id, ...answer }) => {
    waiting.get(id)(answer);
    waiting.delete(id);
  });
  exited.then(() => {
    for (const settle of waiting.values()) settle({ error: "its process ended" });
  });
  async function call(method, ...args) {
    const { value, error } = await new Promise((settle) => {
      waiting.set(++calls, settle);
      child.send({ id: calls, method, args }, (error) => error && settle({ error }));
    });
    if (error) throw new Error(`${name}: ${method} ${args[0]}/${args[1]}: ${error}`);
    return value;
  }
  return {
    name,
    put: (bucket, key, bytes, attributes) => call("put", bucket, key, bytes, attributes),
    delete: (bucket, key) => call("delete", bucket, key),
    /** Undefined if there is no such object. */
    digest: (bucket, key) => call("digest", bucket, key),
    stop() {
      child.kill("SIGKILL");
      return exited;
    },
  };
}

function serve(root, options) {
  const require = createRequire(import.meta.url);
  const connected = require(join(root, "dist/packages/client/sdk.js")).connect(options);
  async function digest(client, bucket, key) {
    try {
      return sha256(Buffer.concat(await (await client.get(bucket, key)).body.toArray()));
    } catch (error) {
      if (error.code !== "NO_SUCH_KEY") throw error;
    }
  }
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ id, method, args }) => {
    try {
      const client = await connected;
      const value = await (method === "digest" ? digest(client, ...args) : client[method](...args));
      process.send({ id, value });
    } catch (error) {
      process.send({ id, error: `${error.code} ${error.message}` });
    }
  });
}

if (process.argv[1] === SELF) serve(process.argv[2], JSON.parse(process.argv[3]));
