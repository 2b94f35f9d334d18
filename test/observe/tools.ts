import { describeUnless, onPath } from "../support/needs.js";

export const CHROMIUM = process.env.CHROMIUM ?? onPath("chromium") ?? onPath("chromium-browser");
/** With these, Chromium calls no server of its own. */
export const QUIET_CHROMIUM = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];
export const PROMTOOL = onPath("promtool");

export function describeWithChromium(name, fn) {
  return describeUnless(!CHROMIUM && "needs Chromium: apt-get install chromium", name, fn);
}

export function describeWithPromtool(name, fn) {
  return describeUnless(!PROMTOOL && "needs promtool: apt-get install prometheus", name, fn);
}
