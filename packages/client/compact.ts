/** Drives a compaction to its end. The coordinator only marks packs, and the agents do the work. */
import { pause } from "../cancellation/index.js";
import { RegrowError } from "../errors/index.js";
import type { wire } from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import type { Session } from "./session.js";

const POLL_MS = 200;
/** A round merges up to about 200 segments into one, so three make full packs of the smallest. */
const ROUNDS = 3;
/** A longer grace is not waited out. */
const MAX_GRACE_MS = 60_000;
/** For reaping, and for deletions: while users go on deleting, neither ever ends. */
const MAX_CLEAN_UP_MS = 120_000;

export interface Compaction {
  /** If not 0, objects deleted within this time may still take space. */
  readonly keptForMs: number;
}

export async function compact(
  session: Session,
  bucket: string,
  signal: AbortSignal,
  onWait: (reason: string) => void,
): Promise<Compaction> {
  const ask = (request: wire.CompactRequestInput = {}): Promise<wire.CompactResponse> =>
    session.call(ObjectsService.Compact, { bucket, ...request }, { signal });
  const waitWhile = async (
    reasonOf: (state: wire.CompactResponse) => string | false,
    limitMs = Number.POSITIVE_INFINITY,
  ): Promise<void> => {
    for (const startMs = performance.now(); performance.now() - startMs < limitMs; ) {
      const reason = reasonOf(await ask());
      if (!reason) return;
      onWait(reason);
      await pause(POLL_MS, signal);
    }
  };

  await waitWhile(({ obstacle }) => obstacle);
  const { graceMs } = await ask();
  const keptForMs = graceMs > MAX_GRACE_MS ? graceMs : 0;
  await waitWhile(() => "deleted objects are kept for reads under way", graceMs - keptForMs);
  await waitWhile(({ reaping }) => reaping && "reaping deleted objects", MAX_CLEAN_UP_MS);
  let stuck = 0;
  for (let round = 0, marked = 1; round < ROUNDS && marked > 0; round++) {
    ({ marked, stuck } = await markAll(ask, round === 0));
    await waitWhile(
      ({ urgent, obstacle }) => urgent > 0 && (obstacle || `${urgent} segments to go`),
    );
  }
  await waitWhile(
    ({ reaping, deleting }) => (reaping || deleting) && "deleting the old chunks",
    MAX_CLEAN_UP_MS,
  );
  if (stuck === 0) return { keptForMs };
  const text = `${stuck} segments could not be packed, and will be tried again; the repair agents' logs say why`;
  throw new RegrowError("DATA_UNAVAILABLE", text);
}

async function markAll(
  ask: (request: wire.CompactRequestInput) => Promise<wire.CompactResponse>,
  retry: boolean,
): Promise<{ marked: number; stuck: number }> {
  let [marked, stuck, afterSegment] = [0, 0, ""];
  do {
    const page = await ask({ mark: true, afterSegment, retry });
    [marked, stuck, afterSegment] = [marked + page.marked, stuck + page.stuck, page.next];
  } while (afterSegment);
  return { marked, stuck };
}
