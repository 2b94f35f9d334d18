// Loaded into a service by clock.mjs. It shifts the time of day, and leaves the monotonic clock alone.
const { readFileSync } = require("node:fs");

const RealDate = Date;
let shiftMs = 0;

function look() {
  shiftMs = Number(readFileSync(process.env.CLOCK_SHIFT_FILE, "utf8"));
}

look();
setInterval(look, 200).unref();
globalThis.Date = class extends RealDate {
  constructor(...args) {
    super(...(args.length > 0 ? args : [Date.now()]));
  }

  static now() {
    return RealDate.now() + shiftMs;
  }
};
