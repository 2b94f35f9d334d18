import { basicFamilies } from "./basic/index.js";
import { clay } from "./clay/index.js";
import type { Family } from "./construction.js";
import { less } from "./less/index.js";
import { lrc } from "./lrc/index.js";
import { productMatrixFamilies } from "./product-matrix/index.js";
import { raidArrayFamilies } from "./raid-array/index.js";
import { ringArrayFamilies } from "./ring-array/index.js";
import { reedSolomon } from "./rs/index.js";
import { shiftXorFamilies } from "./shift-xor/index.js";
import { zdrFamilies } from "./zdr/index.js";
import { zigzagFamilies } from "./zigzag/index.js";

export const families: readonly Family[] = [
  reedSolomon,
  ...productMatrixFamilies,
  ...zigzagFamilies,
  clay,
  less,
  lrc,
  ...basicFamilies,
  ...ringArrayFamilies,
  ...shiftXorFamilies,
  ...zdrFamilies,
  ...raidArrayFamilies,
];
