import type { Context } from "../context.js";
import { Publisher } from "../journal/publisher.js";
import { enforceDeadlines, tidy } from "./deadlines.js";
import type { Duty } from "./duties.js";
import { restartFarDeadlines } from "./far-deadlines.js";
import { forecastWork } from "./forecast.js";
import { probeNodes } from "./probes.js";
import { reap } from "./reaper.js";
import { rebalance } from "./rebalance.js";
import { markRecodes } from "./recodes.js";
import { scanSegments } from "./scan.js";
import { surveyDomains, surveySmallSegments } from "./survey.js";
import { upgradeFormat } from "./upgrade.js";

/** All that the leading coordinator does, by the name that its warnings bear. */
export function leaderDuties(context: Context, rebalanceAboveBytes: number): Record<string, Duty> {
  const publisher = new Publisher(context);
  return {
    deadlines: enforceDeadlines(context),
    "far deadlines": restartFarDeadlines(context),
    probes: probeNodes(context),
    scan: scanSegments(context),
    survey: surveyDomains(context),
    "small segments": surveySmallSegments(context),
    upgrade: upgradeFormat(context),
    recode: markRecodes(context),
    rebalance: rebalance(context, rebalanceAboveBytes),
    reaper: reap(context),
    journal: ({ roster }) => publisher.round(roster),
    tidy: tidy(context),
    forecast: forecastWork(context),
  };
}
