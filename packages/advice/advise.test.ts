import { describe, expect, it } from "vitest";
import { resolveCode } from "../codes/index.js";
import { DISK_SPEEDS, outlookOf } from "./index.js";

const hardware = {
  ...{ disks: 13, hosts: 3, diskBytes: 1e12, diskKind: "hdd", diskSpeed: DISK_SPEEDS.hdd },
  ...{ networkBitsPerSecond: 1e10, cores: 16, failureRate: 0.02, segmentBytes: 32 << 20 },
};
const outlook = (spec, changes) => outlookOf(resolveCode(spec), { ...hardware, ...changes });

describe("a code's outlook", () => {
  it("counts what the code stores, which for an MBR code is more than n/k", () => {
    expect(outlook("rs:k=3,r=3").usableBytes).toBe(6e12);
    // Six chunks of four symbols hold nine of data.
    expect(outlook("pm-mbr:n=6,k=3,d=4").usableBytes).toBe(4.5e12);
  });

  it("survives a host's loss only if the hosts have the disks to spread it", () => {
    const survives = (changes) => outlook("rs:k=4,r=2", changes).survivesHostLoss;
    expect(survives({})).toBe(true);
    expect(survives({ hosts: 2 })).toBe(false);
    expect(survives({ disksByHost: [9, 2, 2] })).toBe(true);
    expect(survives({ disksByHost: [11, 1, 1] })).toBe(false);
  });
});
