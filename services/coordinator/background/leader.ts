import type { Context } from "../context.js";
import { Publisher } from "../journal/publisher.js";
import { enforceDeadlines, tidy } from "./deadlines.js";
import type { Duty } from "./duties.js";
import { restartFarDeadlines } from "./far-deadlines.js";
import { forecastWork } from "./forecast.js";
import { sweepBuckets } from "./lifecycle.js";
import { keepPieces } from "./pieces/duty.js";
import { probeNodes } from "./probes.js";
import { reap } from "./reaper.js";
import { rebalance } from "./rebalance.js";
import { markRecodes } from "./recodes.js";
import { scanSegments } from "./scan.js";
import { wrapSecrets } from "./secrets.js";
import { surveyDomains, surveyIndexes, surveySmallSegments } from "./survey.js";
import { upgradeFormat } from "./upgrade.js";

const DEFAULT_PIECE_BYTES = 4 << 20;

export interface DutySizes {
  readonly rebalanceAboveBytes: number;
  /** Of a range's checkpoint in the journal. */
  readonly pieceBytes?: number;
}

/** All that the leading coordinator does, by the name that its warnings bear. */
export function leaderDuties(
  context: Context,
  { rebalanceAboveBytes, pieceBytes = DEFAULT_PIECE_BYTES }: DutySizes,
): Record<string, Duty> {
  const publisher = new Publisher(context);
  return {
    deadlines: enforceDeadlines(context),
    "far deadlines": restartFarDeadlines(context),
    probes: probeNodes(context),
    scan: scanSegments(context),
    survey: surveyDomains(context),
    "small segments": surveySmallSegments(context),
    indexes: surveyIndexes(context),
    upgrade: upgradeFormat(context),
    recode: markRecodes(context),
    rebalance: rebalance(context, rebalanceAboveBytes),
    reaper: reap(context),
    journal: ({ roster }) => publisher.round(roster),
    "journal pieces": keepPieces(context, pieceBytes),
    lifecycle: sweepBuckets(context),
    secrets: wrapSecrets(context, () => publisher.renewCopies()),
    tidy: tidy(context),
    forecast: forecastWork(context),
  };
}
