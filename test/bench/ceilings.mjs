// What one part of the work alone allows. No tuning of the other parts can get past these.
import { fork } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { built } from "../support/product.mjs";
import { inFlight, timed } from "./measure.mjs";

const { writeNew } = built("files");
const { release } = built("memory");
const { startDigests } = built("hashes");
const { Connections, SMALL_BYTES, StorageService } = built("rpc");

const [N, K] = [6, 4];

/** gRPC and SHA-256 for a 4+2 code, with no coordinator, disk, coding, checksum or credential. */
export class Hollow {
  #connections = new Connections(() => undefined);
  #children = [];
  stored = 0;

  async start(objectBytes) {
    const script = fileURLToPath(new URL("hollow-node.mjs", import.meta.url));
    this.#children = Array.from({ length: N }, () => fork(script, [String(objectBytes / K)]));
    const started = this.#children.map(async (child) => (await once(child, "message"))[0]);
    this.addresses = await Promise.all(started);
    this.options = { timeoutMs: 60_000, small: objectBytes / K <= SMALL_BYTES, large: true };
  }

  put(_name, count, bytes) {
    this.count = count;
    this.stored += count;
    const data = randomBytes(bytes);
    const symbols = data.subarray(0, bytes / K);
    this.symbols = symbols;
    return this.#timed(async () => {
      await new Promise(setImmediate);
      startDigests(1 + N).update([data, ...this.addresses.map(() => symbols)]);
      await this.#callEach(this.addresses, StorageService.WriteChunk, { symbols });
    });
  }

  get() {
    return this.#timed(async (i) => {
      const holders = [...this.addresses, ...this.addresses].slice(i % N, (i % N) + K);
      const parts = await this.#callEach(holders, StorageService.ReadChunk, {});
      const digests = startDigests(1);
      for (const { bytes } of parts) {
        digests.update([bytes]);
        release(bytes);
      }
    });
  }

  /** Each of five helpers sends half a chunk, and the newcomer is sent a whole one. */
  rebuild() {
    const { symbols } = this;
    const [newcomer, ...helpers] = this.addresses;
    const request = { ranges: [{ start: 0, length: symbols.length / (N - K) }] };
    return this.#timed(async () => {
      for (const { bytes } of await this.#callEach(helpers, StorageService.ReadChunk, request))
        release(bytes);
      startDigests(1).update([symbols]);
      await this.#callEach([newcomer], StorageService.WriteChunk, { symbols });
    }, this.stored);
  }

  async stop() {
    this.#connections.close();
    for (const child of this.#children) child.kill("SIGKILL");
  }

  #callEach(addresses, method, request) {
    return Promise.all(
      addresses.map((address) => this.#connections.call(address, method, request, this.options)),
    );
  }

  #timed(work, count = this.count) {
    const pids = this.#children.map(({ pid }) => pid);
    return timed(pids, () => inFlight(count, work));
  }
}

/** The chunk files of a 4+2 code, written and synced as a node does it, and nothing else. */
export class BareDisk {
  #folder = mkdtempSync(join(tmpdir(), "regrow-disk-"));

  put(name, count, bytes) {
    const chunk = randomBytes(bytes / K);
    const options = { workDirectory: this.#folder, direct: true };
    const write = (i) =>
      writeNew(join(this.#folder, `${name}.${i}`), (file) => file.write([chunk], true), options);
    return timed([], () => inFlight(count * N, write));
  }

  async stop() {
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
