import { expect, it } from "vitest";
import { seededRandom } from "../../../test/support/random.mjs";
import { joinCrcs, startHasher } from "./checksums.js";

function digest(algorithm, pieces) {
  const hasher = startHasher(algorithm);
  for (const piece of pieces) hasher.update(piece);
  return hasher.digest().toString("base64");
}

it.each(["CRC32", "CRC32C", "CRC64NVME"])("%s of a whole follows from its parts'", (algorithm) => {
  const random = seededRandom(algorithm);
  for (let round = 0; round < 40; round++) {
    const pieces = [0, 1, 2].map(() => random.bytes(random.below(random.pick([2, 20, 70_000]))));
    const parts = pieces.map((piece) => ({
      value: digest(algorithm, [piece]),
      size: piece.length,
    }));
    const whole = digest(algorithm, [Buffer.concat(pieces)]);
    expect([digest(algorithm, pieces), joinCrcs(algorithm, parts)]).toEqual([whole, whole]);
  }
});
