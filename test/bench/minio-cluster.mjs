// A throw-away MinIO of six servers with a drive each, under Reed-Solomon 4+2.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { networkInterfaces, tmpdir } from "node:os";
import { join } from "node:path";
import { eventually } from "../support/product.mjs";
import { timed } from "./measure.mjs";
import { S3Client } from "./s3-client.mjs";

const SERVERS = 6;
const BUCKET = "bench";
/** In a container MinIO refuses peers in 127.0.0.0/8, so loopback also gets this address. */
const HOST = "192.0.2.1";
const FIRST_PORT = 9000;
const HEALING = { timeoutMs: 600_000, everyMs: 20 };

const NO_CALLS_OUT = { MINIO_UPDATE: "off", MINIO_BROWSER: "off", MINIO_CALLHOME_ENABLE: "off" };

export function minioInstalled() {
  const env = { PATH: process.env.PATH, ...NO_CALLS_OUT };
  return !spawnSync("minio", ["--version"], { env }).error;
}

export class Minio {
  #dir = mkdtempSync(join(tmpdir(), "regrow-minio-"));
  #key = { id: "benchmark", secret: randomBytes(16).toString("hex") };
  #servers = [];

  get pids() {
    return this.#servers.map(({ pid }) => pid);
  }

  async start() {
    if (Object.keys(networkInterfaces()).join() !== "lo")
      throw new Error("MinIO is started only in a network namespace that has nothing but loopback");
    execFileSync("ip", ["address", "replace", `${HOST}/32`, "dev", "lo"]);
    const addresses = Array.from({ length: SERVERS }, (_, i) => `${HOST}:${FIRST_PORT + i}`);
    const drives = addresses.map((address, i) => `http://${address}${this.#drive(i)}`);
    const env = {
      ...NO_CALLS_OUT,
      PATH: process.env.PATH,
      HOME: this.#dir,
      MINIO_ROOT_USER: this.#key.id,
      MINIO_ROOT_PASSWORD: this.#key.secret,
      MINIO_STORAGE_CLASS_STANDARD: "EC:2",
      // Without this it leaves out any drive that is on the system's own disk.
      MINIO_ROOTDRIVE_THRESHOLD_SIZE: "1B",
    };
    this.#servers = addresses.map((address) =>
      spawn("minio", ["server", "--address", address, ...drives], { env, stdio: "ignore" }),
    );
    this.s3 = new S3Client(`http://${addresses[0]}`, this.#key, BUCKET);
    const onEveryDrive = (path) =>
      addresses.every((_, i) => existsSync(join(this.#drive(i), BUCKET, path)));
    await eventually(async () => {
      await this.s3.createBucket().catch((error) => {
        if (!error.message.includes("BucketAlreadyOwnedByYou")) throw error;
      });
      // It serves as soon as it has a quorum, and would then write fewer shards.
      await this.s3.put("first", Buffer.from("first"));
      return onEveryDrive("first");
    });
  }

  /**
   * One drive is replaced by an empty one. Time runs from the first thing that MinIO writes into the
   * bucket there, which leaves out the seconds that it takes to notice.
   */
  async heal() {
    const drive = this.#drive(SERVERS - 1);
    const bucket = join(drive, BUCKET);
    const lost = readdirSync(bucket, { recursive: true })
      .map((name) => ({ path: join(bucket, name), stats: statSync(join(bucket, name)) }))
      .filter(({ stats }) => stats.isFile());
    const lostBytes = lost.reduce((sum, { stats }) => sum + stats.size, 0);
    renameSync(drive, `${drive}-old`);
    mkdirSync(drive, { recursive: true });
    await eventually(() => readdirSync(bucket).length > 0, HEALING);
    const allAreBack = () => {
      while (lost.length > 0 && existsSync(lost.at(-1).path)) lost.pop();
      return lost.length === 0;
    };
    return { ...(await timed(this.pids, () => eventually(allAreBack, HEALING))), lostBytes };
  }

  /** Neither is the healed one, or the one that the client talks to. */
  async loseTwo() {
    await Promise.all(this.#servers.splice(1, 2).map(kill));
  }

  async stop() {
    this.s3?.close();
    await Promise.all(this.#servers.splice(0).map(kill));
    rmSync(this.#dir, { recursive: true, force: true });
  }

  #drive(index) {
    return join(this.#dir, `drive-${index}`);
  }
}

async function kill(server) {
  if (server.kill("SIGKILL")) await once(server, "exit");
}
