/**
 * The master key wraps only the keyring, a few keys in one record. Those wrap objects' keys and
 * access keys' secrets. So a rotation rewrites one record, and adds a key that the old master key
 * never wrapped, for all that is stored from then on.
 */
import { createHash, randomBytes } from "node:crypto";
import type { SecretFile } from "../../../packages/credentials/index.js";
import { KEY_BYTES, unwrap, wrap } from "../../../packages/encryption/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Database } from "./database.js";
import { Keyrings } from "./tables.js";
import type { Transaction } from "./transaction.js";

const ID_BYTES = 4;
/** Past this, a rotation wraps the keyring anew and adds no key. */
const MAX_GENERATIONS = 256;
const NO_MASTER_KEY = "the coordinator has no master key: see --master-key-file";
const WRONG_MASTER_KEY =
  "no key in the coordinator's --master-key-file opens the cluster's keyring; put back the one that was there";

type Generation = wire.KeyringRecord["generations"][number];

export class Keyring {
  readonly #db: Database;
  readonly #file: SecretFile | undefined;
  /** By id. They stay, so that a slip in the file does not stop a running coordinator. */
  readonly #opened = new Map<string, Buffer>();

  constructor(db: Database, masterKeys: SecretFile | undefined) {
    this.#db = db;
    this.#file = masterKeys;
  }

  get hasMasterKey(): boolean {
    return this.#masters().length > 0;
  }

  /** Why nothing can be wrapped, if that is so. */
  async obstacle(): Promise<string> {
    const keys = (await this.#needed()).map((generation) => this.#keyOf(generation));
    return (keys.length > 0 ? keys.at(-1) : this.hasMasterKey) ? "" : this.#whyClosed();
  }

  /** What this coordinator could not open if it were started again. */
  async trouble(): Promise<string> {
    const needed = await this.#needed();
    for (const generation of needed) this.#keyOf(generation);
    if (needed.every((generation) => this.#open(generation))) return "";
    return `encrypted objects and S3 access keys depend on the master key, and ${this.#whyClosed()}`;
  }

  /** The first use makes the keyring. Its record is read each time, since a recovery may replace it. */
  async wrap(tx: Transaction, purpose: string, plain: Buffer): Promise<Buffer> {
    await tx.peek(Keyrings);
    if (!tx.staged(Keyrings, "")) tx.put(Keyrings, "", { generations: [this.#wrapped()] });
    const newest = tx.staged(Keyrings, "")?.generations.at(-1) as Generation;
    return Buffer.concat([newest.id, wrap(this.#require(newest), purpose, plain)]);
  }

  async unwrap(purpose: string, wrapped: Buffer): Promise<Buffer> {
    const id = wrapped.subarray(0, ID_BYTES);
    const find = async (): Promise<Generation | undefined> =>
      (await this.#db.get(Keyrings))?.generations.find((each) => each.id.equals(id));
    const key = this.#opened.get(id.toString("hex")) ?? this.#require(await find());
    const plain = unwrap(key, purpose, wrapped.subarray(ID_BYTES));
    if (!plain) throw new RegrowError("DAMAGED", "a wrapped key is damaged");
    return plain;
  }

  async rotate(force: boolean): Promise<wire.RotateMasterKeyResponse> {
    this.#file?.current(0);
    return this.#db.transact(async (tx) => {
      const { generations = [] } = (await tx.get(Keyrings)) ?? {};
      const keys = generations.map((generation) => this.#keyOf(generation));
      const unopened = keys.filter((key) => !key).length;
      if (!force && generations.some(({ givenUp }, i) => !givenUp && !keys[i])) {
        const text = `${this.#whyClosed()}. If it is lost, --force goes on without what it wrapped`;
        throw new RegrowError("CONFLICT", text);
      }
      const first = this.#masters().slice(0, 1);
      const isDone = (it: Generation, i: number): boolean =>
        keys[i] ? !!this.#open(it, first) : it.givenUp;
      if (generations.length > 0 && generations.every(isDone)) return { changed: false, unopened };
      const renewed = generations.map((it, i) =>
        keys[i] ? this.#wrapped(it.id, keys[i]) : { ...it, givenUp: true },
      );
      if (!keys.at(-1) || renewed.length < MAX_GENERATIONS) renewed.push(this.#wrapped());
      tx.put(Keyrings, "", { generations: renewed });
      return { changed: true, unopened };
    });
  }

  async #needed(): Promise<Generation[]> {
    return (await this.#db.get(Keyrings))?.generations.filter(({ givenUp }) => !givenUp) ?? [];
  }

  #masters(): Buffer[] {
    const lines = this.#file?.current() ?? [];
    return lines.map((line) => createHash("sha256").update(`regrow master key ${line}`).digest());
  }

  #whyClosed(): string {
    return this.hasMasterKey ? WRONG_MASTER_KEY : NO_MASTER_KEY;
  }

  #wrapped(id: Buffer = randomBytes(ID_BYTES), key: Buffer = randomBytes(KEY_BYTES)): Generation {
    const [master] = this.#masters();
    if (!master) throw new RegrowError("DATA_UNAVAILABLE", NO_MASTER_KEY);
    return { id, wrappedKey: wrap(master, `keyring ${id.toString("hex")}`, key), givenUp: false };
  }

  #open({ id, wrappedKey }: Generation, masters = this.#masters()): Buffer | undefined {
    const purpose = `keyring ${id.toString("hex")}`;
    return masters.map((master) => unwrap(master, purpose, wrappedKey)).find(Boolean);
  }

  #keyOf(generation: Generation): Buffer | undefined {
    const id = generation.id.toString("hex");
    const key = this.#opened.get(id) ?? this.#open(generation);
    if (key) this.#opened.set(id, key);
    return key;
  }

  #require(generation: Generation | undefined): Buffer {
    if (!generation) throw new RegrowError("DAMAGED", "the keyring lacks the key that is needed");
    const key = this.#keyOf(generation);
    // The caller then tries the other coordinators, which may have the master key.
    if (!key)
      throw new RegrowError(
        generation.givenUp ? "DATA_UNAVAILABLE" : "UNAVAILABLE",
        this.#whyClosed(),
      );
    return key;
  }
}
