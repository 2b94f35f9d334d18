/** A node's folder: who it is, and what it last heard. */
import { readFile, rename, statfs, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { hasCode, RegrowError } from "../../packages/errors/index.js";
import { writeWhole } from "../../packages/files/index.js";
import { isId, messageCodec, newId, type wire } from "../../packages/protocol/index.js";

const FORMAT = 1;
const IDENTITY_FILE = "node.json";
const STATE_FILE = "state.json";

interface Identity {
  readonly format: number;
  readonly nodeId: string;
  readonly clusterId: string;
}

/** Losing it is harmless, so it is written often and never synced. */
export interface State {
  readonly membership: wire.Membership;
  readonly scrub: wire.ScrubReport;
  /** The paced scrub: when its latest pass began, and the segment that it has got to, if any. */
  readonly pass: { readonly startedAtMs: number; readonly after?: string };
}

export class Disk {
  readonly directory: string;
  state: State;
  #identity: Identity;

  private constructor(directory: string, identity: Identity, state: State) {
    this.directory = directory;
    this.#identity = identity;
    this.state = state;
  }

  /** An empty folder becomes a new node. */
  static async open(directory: string): Promise<Disk> {
    let identity = await readIdentity(directory);
    if (!identity) {
      identity = { format: FORMAT, nodeId: newId("node"), clusterId: "" };
      await writeIdentity(directory, identity);
    }
    return new Disk(directory, identity, await readState(directory, identity.clusterId));
  }

  get nodeId(): string {
    return this.#identity.nodeId;
  }

  async isWiped(): Promise<boolean> {
    return (await readIdentity(this.directory))?.nodeId !== this.nodeId;
  }

  async space(): Promise<{ freeBytes: number; totalBytes: number }> {
    const { bavail, blocks, bsize } = await statfs(this.directory);
    return { freeBytes: bavail * bsize, totalBytes: blocks * bsize };
  }

  async accept(membership: wire.Membership): Promise<void> {
    if (membership.clusterId !== this.#identity.clusterId) {
      const identity = { ...this.#identity, clusterId: membership.clusterId };
      await writeIdentity(this.directory, identity);
      this.#identity = identity;
    }
    this.state = { ...this.state, membership };
    const path = join(this.directory, STATE_FILE);
    try {
      await writeFile(`${path}.new`, JSON.stringify({ format: FORMAT, ...this.state }));
      await rename(`${path}.new`, path);
    } catch {
      // A full disk must go on beating: its heartbeats bring the deletions that free it.
    }
  }
}

async function readIdentity(directory: string): Promise<Identity | undefined> {
  const path = join(directory, IDENTITY_FILE);
  let identity: Identity | undefined;
  try {
    identity = JSON.parse(await readFile(path, "utf8"));
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    if (!(error instanceof SyntaxError)) throw error;
  }
  if (identity && identity.format > FORMAT) {
    throw new RegrowError("UNSUPPORTED_FORMAT", `${path} needs a later release of regrow`);
  }
  const { nodeId, clusterId } = identity ?? {};
  if (!isId("node", String(nodeId)) || !(clusterId === "" || isId("cluster", String(clusterId)))) {
    throw new RegrowError(
      "DAMAGED",
      `${path} is damaged; remove it to rejoin as a new, empty node`,
    );
  }
  return identity;
}

function writeIdentity(directory: string, identity: Identity): Promise<void> {
  const text = Buffer.from(`${JSON.stringify(identity)}\n`);
  return writeWhole(join(directory, IDENTITY_FILE), (file) => file.write([text]));
}

async function readState(directory: string, clusterId: string): Promise<State> {
  const fresh: State = {
    membership: { clusterId, epoch: 0, beat: 0 },
    scrub: messageCodec<wire.ScrubReport>("ScrubReport").create({}),
    pass: { startedAtMs: Date.now() },
  };
  try {
    const { format, membership, scrub, pass } = JSON.parse(
      await readFile(join(directory, STATE_FILE), "utf8"),
    );
    const numbers = [membership.epoch, membership.beat, pass.startedAtMs, scrub.request];
    const usable =
      format === FORMAT &&
      membership.clusterId === clusterId &&
      numbers.every(Number.isSafeInteger) &&
      (!pass.after || isId("segment", pass.after));
    return usable ? { membership, scrub, pass } : fresh;
  } catch {
    return fresh;
  }
}
