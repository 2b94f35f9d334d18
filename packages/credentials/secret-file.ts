import { readFileSync } from "node:fs";
import { hasCode, requireArgument } from "../errors/index.js";

const RELOAD_EVERY_MS = 1000;
const MIN_SECRET_LENGTH = 32;
const MAX_SECRETS = 8;

export interface SecretSource {
  /** For messages, such as "cluster secrets". */
  readonly what: string;
  /** It comes before `text`, and is read again as it changes. */
  readonly path?: string;
  readonly text?: string;
  /** A file that is not there at first has no secrets, until it appears. */
  readonly mayBeAbsent?: boolean;
}

/** A few secrets, one to a line, so that one can replace another while services run. */
export class SecretFile {
  readonly #source: SecretSource;
  readonly #onReload: (failure?: Error) => void;
  #secrets: readonly string[] = [];
  #complaint = "";
  #readAtMs = performance.now();

  constructor(source: SecretSource, onReload: (failure?: Error) => void = () => {}) {
    this.#source = source;
    this.#onReload = onReload;
    try {
      if (this.given) this.#secrets = this.#read();
    } catch (error) {
      if (!source.mayBeAbsent || !hasCode(error, "ENOENT")) throw error;
      this.#complaint = (error as Error).message;
    }
  }

  get given(): boolean {
    return Boolean(this.#source.path) || this.#source.text !== undefined;
  }

  current(maxAgeMs = RELOAD_EVERY_MS): readonly string[] {
    if (this.given && performance.now() - this.#readAtMs >= maxAgeMs) {
      this.#readAtMs = performance.now();
      this.#reload();
    }
    return this.#secrets;
  }

  /** A file that is being replaced must not lock the cluster out: the last good one holds. */
  #reload(): void {
    const [before, complaint] = [this.#secrets, this.#complaint];
    try {
      this.#secrets = this.#read();
      this.#complaint = "";
    } catch (error) {
      this.#complaint = (error as Error).message;
      if (this.#complaint !== complaint) this.#onReload(error as Error);
    }
    if (before.join("\n") !== this.#secrets.join("\n")) this.#onReload();
  }

  #read(): string[] {
    const { what, path, text = "" } = this.#source;
    const secrets = (path ? readFileSync(path, "utf8") : text).split(/\s+/).filter(Boolean);
    requireArgument(
      secrets.length >= 1 &&
        secrets.length <= MAX_SECRETS &&
        secrets.every((secret) => secret.length >= MIN_SECRET_LENGTH && /^[!-~]+$/.test(secret)),
      `give 1 to ${MAX_SECRETS} ${what} in UTF-8, one to a line, each of at least ${MIN_SECRET_LENGTH} printable ASCII characters`,
    );
    return secrets;
  }
}
