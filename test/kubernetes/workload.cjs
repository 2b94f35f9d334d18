// Runs in the client pod, as `node -e`, on the SDK of that pod's image.
const { createCipheriv, createHash } = require("node:crypto");
const { setTimeout: sleep } = require("node:timers/promises");
const { connect } = require("regrow");

const SIZES = [0, 100, 70_000, 1 << 20, 9 << 20];
let client;

function contentOf(key, size) {
  const secret = createHash("sha256").update(key).digest();
  return createCipheriv("aes-256-ctr", secret, Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** A key ends in its object's size. */
const sizeOf = (key) => Number(key.split("-").at(-1));
const put = (key) => client.put("photos", key, contentOf(key, sizeOf(key)));

async function check(key) {
  const bytes = Buffer.concat(await (await client.get("photos", key)).body.toArray());
  if (!bytes.equals(contentOf(key, sizeOf(key)))) throw new Error(`${key} read back wrong`);
}

/** Each prints the keys that it has stored or checked. */
const COMMANDS = {
  async fill(count) {
    const keys = Array.from({ length: count }, (_, i) => `old/${i}-${SIZES[i % SIZES.length]}`);
    for (const key of keys) await put(key);
    return keys;
  },
  async check(keys) {
    for (const key of keys) await check(key);
    return keys;
  },
  /** Until standard input ends. Any failure ends it too. */
  async load() {
    const keys = [];
    for (process.stdin.resume(); !process.stdin.readableEnded; await sleep(300)) {
      keys.push(`load/${keys.length}-${SIZES[keys.length % (SIZES.length - 1)]}`);
      await put(keys.at(-1));
      await check(keys[keys.length >> 1]);
    }
    return keys;
  },
};

void connect().then(async (connected) => {
  client = connected;
  console.log(JSON.stringify(await COMMANDS[process.argv[1]](JSON.parse(process.argv[2]))));
  await client.close();
});
