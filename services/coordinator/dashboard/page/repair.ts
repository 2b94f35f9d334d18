/** The pending work, and one job drawn as helpers sending to the newcomer. */
import type { JobView, Overview, Work } from "./answers.js";
import { bar, byId, el, show, spread, svg } from "./dom.js";
import { objectLink } from "./place.js";
import { count, percent, size, span } from "./wording.js";

/** A job is over before it could be read, so it stays this long. */
const HOLD_MS = 3000;
/** The picture keeps moving this long after its job, since the next is then about to come. */
const LIVE_MS = 8000;
const MAX_HELPERS_DRAWN = 12;
const VERBS = {
  REPAIR: ["Rebuilding", "Rebuilt"],
  MOVE: ["Moving", "Moved"],
  RECODE: ["Recoding", "Recoded"],
} as const;

let drawn: { job: JobView; sinceMs: number } | undefined;

export function showRepair({ work, jobs, nowMs }: Overview): void {
  showWork(work);
  const job = chooseJob(jobs);
  if (job) show("drawing", wiring(job, nowMs), caption(job, nowMs));
  else
    show(
      "drawing",
      el("p", "empty", "When a chunk is rebuilt, its helpers and its newcomer are drawn here."),
    );
}

function chooseJob(jobs: readonly JobView[]): JobView | undefined {
  // Its link must not change under the keyboard.
  const held =
    drawn &&
    (performance.now() - drawn.sinceMs < HOLD_MS || byId("drawing").matches(":focus-within"));
  if (drawn && held) drawn.job = jobs.findLast(({ id }) => id === drawn?.job.id) ?? drawn.job;
  else drawn = jobs[0] && { job: jobs[0], sinceMs: performance.now() };
  return drawn?.job;
}

function showWork({ repairs, moves, recodes, stuck, held, peakSegments, remainingMs }: Work): void {
  const pending = repairs + moves + recodes;
  if (pending === 0) {
    show("work", el("p", "quiet", "Nothing is waiting to be repaired."));
    return;
  }
  const kinds = Object.entries({ repair: repairs, move: moves, recode: recodes })
    .filter(([, segments]) => segments > 0)
    .map(([verb, segments]) => `${count(segments, "segment")} to ${verb}`);
  const doable = pending - stuck;
  const share = peakSegments > pending && doable > 0 ? 1 - doable / (peakSegments - stuck) : 0;
  const end = remainingMs > 0 ? `about ${span(remainingMs)} left` : "estimating the time left";
  const rest = stuck > 0 ? `; ${count(stuck, "segment")} cannot go on` : "";
  let outlook = `${percent(share)} done, ${end}${rest}`;
  if (held) outlook = "Held: only endangered segments go on";
  if (doable <= 0) outlook = "None of it can go on";
  show("work", spread(el("strong", {}, kinds.join(", ")), outlook), bar(share, "flow"));
}

function wiring(
  { helpers, newcomers, finishedAtMs, rebuiltBytes }: JobView,
  nowMs: number,
): Element {
  const names = [...helpers];
  if (names.length > MAX_HELPERS_DRAWN)
    names.push(`${names.splice(MAX_HELPERS_DRAWN - 1).length} more`);
  const wires = names.flatMap((_, i) => {
    const y = (100 * (i + 0.5)) / names.length;
    const d = `M0 ${y}C55 ${y} 55 50 100 50`;
    return ["wire", "symbols"].map((kind) => svg("path", { class: kind, d }));
  });
  const live = finishedAtMs === 0 || nowMs - finishedAtMs < LIVE_MS;
  const frame = { viewBox: "0 0 100 100", preserveAspectRatio: "none" };
  return el(
    "div",
    `wiring ${live ? "flow" : "baseline"}`,
    el("span", "role", count(helpers.length, "helper")),
    el("span", "role", "Newcomer"),
    el("ul", "helpers", ...names.map((name) => el("li", "mono", name))),
    svg("svg", { class: "wires", ...frame, role: "img", "aria-label": "send to" }, ...wires),
    el(
      "div",
      "newcomer",
      el("strong", "mono", newcomers[0]),
      el("span", "quiet", finishedAtMs ? `stored ${size(rebuiltBytes)}` : "receiving"),
      newcomers.length > 1 && el("span", "quiet", `with ${count(newcomers.length - 1, "other")}`),
    ),
  );
}

function caption(job: JobView, nowMs: number): Element {
  const { kind, bucket, key, code, fallback, finishedAtMs, downloadedBytes, reedSolomonBytes } =
    job;
  const verb = VERBS[kind][finishedAtMs ? 1 : 0];
  const facts = [
    finishedAtMs
      ? `Helpers sent ${size(downloadedBytes)}`
      : `It will move ${size(downloadedBytes)}`,
    reedSolomonBytes > 0 && `; Reed-Solomon takes ${size(reedSolomonBytes)}`,
    fallback ? ". This is a fallback: it decodes the segment." : ".",
  ];
  return el(
    "figcaption",
    {},
    el(
      "p",
      {},
      `${verb} ${kind === "RECODE" ? "a segment" : "a chunk"} of `,
      key ? objectLink(bucket, key) : bucket ? `a pack of ${bucket}` : "an object since deleted",
      finishedAtMs > 0 && `, ${span(nowMs - finishedAtMs)} ago`,
    ),
    el("p", "quiet", ...facts, " ", el("code", {}, code)),
  );
}
