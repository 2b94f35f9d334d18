import { readFileSync } from "node:fs";
import { hasCode, requireArgument } from "../errors/index.js";

const RELOAD_EVERY_MS = 1000;
const MIN_SECRET_LENGTH = 32;
const MAX_SECRETS = 8;
/** Goes before a secret that begins with #. The first release refused a word this short. */
const LITERAL = "literal";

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
  /** Comments that the first release took for secrets. */
  #commented: readonly { word: string; line: number }[] = [];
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

  /** For a credential that no secret fits: says so if it fits one that is now a comment. */
  explainComment(fits: (word: string) => boolean): string | undefined {
    const found = this.#commented.find(({ word }) => fits(word));
    return found && asComment(found.line, this.#source.path || "the secrets");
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
    // A variable that holds one word holds a secret, whatever that begins with.
    const whole = path
      ? readFileSync(path, "utf8")
      : text.replace(/^\s*(#\S+)\s*$/, `${LITERAL} $1`);
    const lines = whole.split(/\r\n|[\r\n]/).map(readLine);
    const rule = `give 1 to ${MAX_SECRETS} ${what} in UTF-8, one to a line, each of at least ${MIN_SECRET_LENGTH} printable ASCII characters`;
    const file = path || `the variable or flag with the ${what}`;
    const faulty = lines.findIndex(({ secrets }) => !secrets.every(isSecret));
    requireArgument(faulty < 0, `${rule}; line ${faulty + 1} of ${file} is no such secret`);
    const secrets = lines.flatMap((line) => line.secrets);
    const commented = lines.flatMap(({ comment }, i) =>
      isSecret(comment) ? [{ word: comment, line: i + 1 }] : [],
    );
    const hint = commented.length > 0 ? `: ${asComment(commented[0].line, file)}` : "";
    requireArgument(secrets.length >= 1, `${rule}; ${file} has none${hint}`);
    requireArgument(secrets.length <= MAX_SECRETS, `${rule}; ${file} has ${secrets.length}`);
    this.#commented = commented.slice(0, MAX_SECRETS);
    return secrets;
  }
}

function isSecret(word: string): boolean {
  return word.length >= MIN_SECRET_LENGTH && /^[!-~]+$/.test(word);
}

/** A word that begins with # begins a comment, of which only that word is kept. */
function readLine(line: string): { secrets: string[]; comment: string } {
  const words = line.split(/\s+/).filter(Boolean);
  const isLiteral = words[0] === LITERAL && words.length > 1;
  if (isLiteral) words.shift();
  const start = words.findIndex((word, i) => word.startsWith("#") && !(isLiteral && i === 0));
  return start < 0
    ? { secrets: words, comment: "" }
    : { secrets: words.slice(0, start), comment: words[start] };
}

function asComment(line: number, file: string): string {
  return `the word that begins with # on line ${line} of ${file} is a comment; if it is meant as a secret, write it on a line of its own as \`${LITERAL} #...\``;
}
