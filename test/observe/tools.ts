import { describeUnless, onPath } from "../support/needs.js";

export const CHROMIUM = process.env.CHROMIUM ?? onPath("chromium") ?? onPath("chromium-browser");
export const PROMTOOL = onPath("promtool");

export function describeWithChromium(name, fn) {
  return describeUnless(!CHROMIUM && "needs Chromium: apt-get install chromium", name, fn);
}

export function describeWithPromtool(name, fn) {
  return describeUnless(!PROMTOOL && "needs promtool: apt-get install prometheus", name, fn);
}
