/** A node's folder: who it is, where it is, and what it last heard. */
import { open, readFile, realpath, rename } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import {
  asRegrowError,
  hasErrorCode,
  RegrowError,
  unlessAbsent,
} from "../../packages/errors/index.js";
import {
  mountPointOf,
  plannedMountPointOf,
  type Space,
  spaceMeter,
  syncDirectory,
  writeAll,
  writeWhole,
} from "../../packages/files/index.js";
import { isId, messageCodec, newId, type wire } from "../../packages/protocol/index.js";
import { checkedJson, parseCheckedJson } from "./checked-json.js";

const FORMAT = 1;
const IDENTITY_FILE = "node.json";
const STATE_FILE = "state.json";
/** A disk that takes this long over a small file has hung. */
const MAX_SAVE_MS = 60_000;

interface Identity {
  readonly format: number;
  readonly nodeId: string;
  readonly clusterId: string;
}

/** Losing it is harmless. A wrong membership is not: it is evidence that can fence the cluster. */
export interface State {
  readonly membership: wire.Membership;
  readonly scrub: wire.ScrubReport;
  /** The paced scrub: when its latest pass began, and the segment that it has got to and its page's cursor. */
  readonly pass: { readonly startedAtMs: number; readonly after?: string; readonly page?: string };
}

export function diskGone(): RegrowError {
  return new RegrowError("IO_ERROR", "the node's folder has been emptied, or its disk unmounted");
}

export class Disk {
  readonly directory: string;
  readonly place: wire.Place;
  readonly space: () => Promise<Space>;
  state: State;
  #identity: Identity;
  #saving: { sinceMs: number; done: Promise<void> } | undefined;
  #saveFailure = "";

  private constructor(directory: string, place: wire.Place, identity: Identity, state: State) {
    this.directory = directory;
    this.place = place;
    this.space = spaceMeter(directory);
    this.#identity = identity;
    this.state = state;
  }

  /** An empty folder becomes a new node. */
  static async open(directory: string): Promise<Disk> {
    const real = await realpath(directory);
    const place = { machine: hostname(), directory: real, mountPoint: await mountPointOf(real) };
    const found = await readIdentity(directory);
    if (!found) await requireMounted(place);
    const identity = found?.identity ?? { format: FORMAT, nodeId: newId("node"), clusterId: "" };
    if (!found) await writeIdentity(directory, identity);
    // A file of the first release gets its checksum, if the disk allows.
    else if (!found.checked) await writeIdentity(directory, identity).catch(() => {});
    return new Disk(directory, place, identity, await readState(directory, identity.clusterId));
  }

  get nodeId(): string {
    return this.#identity.nodeId;
  }

  /** Why the state, which is written after each heartbeat, cannot be. */
  get fault(): string {
    const hung = performance.now() - (this.#saving?.sinceMs ?? Infinity) > MAX_SAVE_MS;
    return hung ? "a write has not ended in a minute" : this.#saveFailure;
  }

  async isWiped(): Promise<boolean> {
    try {
      return (await readIdentity(this.directory))?.identity.nodeId !== this.nodeId;
    } catch (error) {
      if (!hasErrorCode(error, "DAMAGED")) throw error;
      await writeIdentity(this.directory, this.#identity);
      return false;
    }
  }

  /** A folder also looks wiped when its disk has been unmounted, or another mounted over it. */
  async requireSameMount(): Promise<void> {
    const { directory, mountPoint } = this.place;
    const now = await mountPointOf(directory);
    if (now === mountPoint) return;
    const text = `${directory} was on a disk mounted at ${mountPoint}, and is now on the one mounted at ${now}; mount the right disk, and start the node again`;
    throw new RegrowError("CONFLICT", text);
  }

  /** The state is saved beside the heartbeats, which must not wait for a slow disk or a full one. */
  async accept(membership: wire.Membership): Promise<void> {
    // A disk may have been mounted over the folder during the heartbeat. Its files are another node's.
    if (await this.isWiped()) throw diskGone();
    if (membership.clusterId !== this.#identity.clusterId) {
      const identity = { ...this.#identity, clusterId: membership.clusterId };
      await writeIdentity(this.directory, identity);
      this.#identity = identity;
    }
    this.state = { ...this.state, membership };
    this.#saving ??= { sinceMs: performance.now(), done: this.#save() };
  }

  async close(): Promise<void> {
    await this.#saving?.done;
  }

  async #save(): Promise<void> {
    const path = join(this.directory, STATE_FILE);
    try {
      const handle = await open(`${path}.new`, "w");
      try {
        await writeAll(handle, [checkedJson({ format: FORMAT, ...this.state })]);
        await handle.sync();
      } finally {
        await handle.close();
      }
      await rename(`${path}.new`, path);
      await syncDirectory(this.directory);
      this.#saveFailure = "";
    } catch (error) {
      this.#saveFailure = asRegrowError(error).message;
    }
    this.#saving = undefined;
  }
}

async function requireMounted({ directory, mountPoint }: wire.Place): Promise<void> {
  const planned = await plannedMountPointOf(directory);
  if (mountPoint === "" || planned.length <= mountPoint.length) return;
  const text = `${directory} is empty, and /etc/fstab has a disk for ${planned} that is not mounted; mount it first`;
  throw new RegrowError("CONFLICT", text);
}

async function readIdentity(
  directory: string,
): Promise<{ identity: Identity; checked: boolean } | undefined> {
  const path = join(directory, IDENTITY_FILE);
  const text = await readFile(path, "utf8").catch(unlessAbsent);
  if (text === undefined) return undefined;
  const parsed = parseCheckedJson(text);
  const { format, nodeId, clusterId } = parsed?.fields ?? {};
  if (format > FORMAT) {
    throw new RegrowError("UNSUPPORTED_FORMAT", `${path} needs a later release of regrow`);
  }
  if (!isId("node", String(nodeId)) || !(clusterId === "" || isId("cluster", String(clusterId)))) {
    throw new RegrowError(
      "DAMAGED",
      `${path} is damaged; remove it to rejoin as a new, empty node`,
    );
  }
  return { identity: { format: FORMAT, nodeId, clusterId }, checked: parsed?.checked === true };
}

function writeIdentity(directory: string, identity: Identity): Promise<void> {
  return writeWhole(join(directory, IDENTITY_FILE), (file) => file.write([checkedJson(identity)]));
}

async function readState(directory: string, clusterId: string): Promise<State> {
  const fresh: State = {
    membership: { clusterId, epoch: 0, beat: 0 },
    scrub: messageCodec<wire.ScrubReport>("ScrubReport").create({}),
    pass: { startedAtMs: Date.now() },
  };
  try {
    const parsed = parseCheckedJson(await readFile(join(directory, STATE_FILE), "utf8"));
    if (!parsed) return fresh;
    const { format, membership, scrub, pass } = parsed.fields;
    const usable =
      format === FORMAT &&
      membership.clusterId === clusterId &&
      [pass.startedAtMs, scrub.request].every(Number.isSafeInteger) &&
      typeof (pass.page ?? "") === "string" &&
      (!pass.after || isId("segment", pass.after));
    return usable
      ? { membership: parsed.checked ? membership : fresh.membership, scrub, pass }
      : fresh;
  } catch {
    return fresh;
  }
}
