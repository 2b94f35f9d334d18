/**
 * Who may call. A cluster secret signs three kinds of token: the administrator's, a service's, and
 * a ticket for one placement. Users' keys are records that the coordinator looks up.
 */

import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import { LRUCache } from "lru-cache";
import { RegrowError } from "../errors/index.js";
import type { wire } from "../protocol/index.js";
import { chunkName, quote } from "../protocol/index.js";
import { SecretFile } from "./secret-file.js";

export const TICKET_LIFE_MS = 15 * 60_000;
/** A ticket is given out again for this long, so that a pack's are not signed at each get. */
export const TICKET_REUSE_MS = 30_000;
const REMEMBERED = { max: 4096 };
const SERVICE_TOKEN_LIFE_MS = 15 * 60_000;
const REFUSAL_MEMORY_MS = 10_000;

/** A service without a secret sends this, so that its refusal can name the right remedy. */
export const UNSIGNED_SERVICE_TOKEN = "service";
const SAME_FILE = "give every service the same --secret-file";
const NO_SECRET = `no token was given, because the calling service has no cluster secret: ${SAME_FILE}`;
const OTHER_SECRET = `the calling service has another cluster secret than the one that it calls; ${SAME_FILE}`;
const NO_TOKEN =
  "no token was given: set REGROW_TOKEN or --token; `regrow admin-token --secret-file FILE` prints the administrator's";

export type TicketUse = "read" | "write";

export type Principal =
  | { readonly kind: "admin" | "service" }
  | { readonly kind: "key"; readonly id: string; readonly grants: readonly wire.Grant[] }
  | { readonly kind: "ticket"; readonly subject: string };

/** The cluster's secrets: the first signs, and all verify, so that one can be rotated. */
export class Secrets {
  readonly #file: SecretFile;
  /** Tickets by their subjects, and valid tokens by subject and expiry, under the present secrets. */
  readonly #tickets = new LRUCache<string, { token: string; atMs: number }>(REMEMBERED);
  readonly #verified = new LRUCache<string, string>(REMEMBERED);
  #serviceToken = { secret: "", renewAtMs: 0, token: "" };
  #lateService = { lateMs: 0, atMs: -Infinity };

  /** With neither, there is no authentication. A file comes first, and is read again as it changes. */
  constructor(
    { secret, secretFile }: { secret?: string; secretFile?: string },
    onReload: (failure?: Error) => void = () => {},
  ) {
    const source = { what: "cluster secrets", path: secretFile, text: secret };
    this.#file = new SecretFile(source, (failure) => {
      this.#tickets.clear();
      this.#verified.clear();
      onReload(failure);
    });
  }

  get open(): boolean {
    return !this.#file.given;
  }

  /**
   * About how far behind the clock of a service is that has just been refused, or 0. Services make
   * their own tokens, so theirs expire for no other reason.
   */
  get refusedSkewMs(): number {
    const { lateMs, atMs } = this.#lateService;
    return performance.now() - atMs < REFUSAL_MEMORY_MS ? lateMs + SERVICE_TOKEN_LIFE_MS : 0;
  }

  adminToken(): string | undefined {
    return this.#sign("admin", "never");
  }

  serviceToken(): string | undefined {
    const [secret] = this.#file.current();
    if (secret !== this.#serviceToken.secret || Date.now() >= this.#serviceToken.renewAtMs) {
      const token = this.#sign("service", Date.now() + SERVICE_TOKEN_LIFE_MS) ?? "";
      this.#serviceToken = { secret, renewAtMs: Date.now() + SERVICE_TOKEN_LIFE_MS / 10, token };
    }
    return this.#serviceToken.token || undefined;
  }

  ticket(use: TicketUse, nodeId: string, chunk: wire.ChunkRef): string {
    if (this.open) return "";
    const [[secret], subject] = [this.#file.current(), ticketSubject(use, nodeId, chunk)];
    const [known, atMs] = [this.#tickets.get(subject), Date.now()];
    if (known && atMs >= known.atMs && atMs < known.atMs + TICKET_REUSE_MS) return known.token;
    const token = sign(secret, `${subject}_${atMs + TICKET_LIFE_MS}`);
    this.#tickets.set(subject, { token, atMs });
    return token;
  }

  verify(token: string | undefined): Principal {
    if (this.open) return { kind: "service" };
    if (!token || token === UNSIGNED_SERVICE_TOKEN)
      throw new RegrowError("UNAUTHENTICATED", token ? NO_SECRET : NO_TOKEN);
    const [subject, expiry] = token.split("_", 2);
    const [given, claim, secrets] = [
      Buffer.from(token),
      `${subject}_${expiry}`,
      this.#file.current(),
    ];
    // The caller chose the subject and the expiry, so the length tells it nothing.
    const isGiven = (valid: string): boolean => {
      const expected = Buffer.from(valid);
      return expected.length === given.length && timingSafeEqual(expected, given);
    };
    const known = this.#verified.get(claim);
    if (!(known && isGiven(known))) {
      const valid = secrets.map((secret) => sign(secret, claim)).find(isGiven);
      if (!valid) {
        const cause =
          this.#file.explainComment((word) => isGiven(sign(word, claim))) ??
          (subject === "service" ? OTHER_SECRET : undefined);
        const text = `the token is not valid for this cluster${cause ? `: ${cause}` : ""}`;
        throw new RegrowError("UNAUTHENTICATED", text);
      }
      this.#verified.set(claim, valid);
    }
    const lateMs = Date.now() - Number(expiry);
    if (lateMs > 0) {
      if (subject === "service") this.#lateService = { lateMs, atMs: performance.now() };
      const text = `the token has expired by the receiver's clock; if it is new, clocks disagree`;
      throw new RegrowError("UNAUTHENTICATED", text);
    }
    return subject === "admin" || subject === "service"
      ? { kind: subject }
      : { kind: "ticket", subject };
  }

  #sign(subject: string, expiry: number | "never"): string | undefined {
    return this.open ? undefined : sign(this.#file.current()[0], `${subject}_${expiry}`);
  }
}

function sign(secret: string, claim: string): string {
  return `${claim}_${createHmac("sha256", secret).update(claim).digest("hex").slice(0, 32)}`;
}

function ticketSubject(use: TicketUse, nodeId: string, chunk: wire.ChunkRef): string {
  return `${use}.${nodeId}.${chunkName(chunk)}`;
}

export function isKeyId(text: string): boolean {
  return /^[A-Z0-9]{16,32}$/.test(text);
}

/** Takes the same time wherever the two differ. */
export function sameSecret(a: string, b: string): boolean {
  const hash = (text: string): Buffer => createHash("sha256").update(text).digest();
  return timingSafeEqual(hash(a), hash(b));
}

export function requireService(principal: Principal): void {
  if (principal.kind !== "service") {
    throw new RegrowError(
      "PERMISSION_DENIED",
      "only the cluster's own services may make this call",
    );
  }
}

export function requireTicket(
  principal: Principal,
  use: TicketUse,
  nodeId: string,
  chunk: wire.ChunkRef,
): void {
  if (principal.kind !== "ticket") requireService(principal);
  else if (principal.subject !== ticketSubject(use, nodeId, chunk)) {
    throw new RegrowError("PERMISSION_DENIED", `the ticket does not allow a ${use} of this chunk`);
  }
}

const RIGHTS: readonly wire.Right[] = ["NONE", "READ", "WRITE", "ADMIN"];

/** `bucket` is "*" for what concerns the whole cluster. */
export function hasRight(principal: Principal, right: wire.Right, bucket: string): boolean {
  if (principal.kind !== "key") return principal.kind !== "ticket";
  return principal.grants.some(
    (grant) =>
      (grant.bucket === "*" || grant.bucket === bucket) &&
      RIGHTS.indexOf(grant.right) >= RIGHTS.indexOf(right),
  );
}

export function requireRight(principal: Principal, right: wire.Right, bucket: string): void {
  if (hasRight(principal, right, bucket)) return;
  const scope = bucket === "*" ? "the cluster" : `bucket ${quote(bucket)}`;
  throw new RegrowError(
    "PERMISSION_DENIED",
    `the key has no ${right.toLowerCase()} right on ${scope}`,
  );
}
