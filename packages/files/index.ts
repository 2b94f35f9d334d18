export {
  isTemporaryInUse,
  makeDirectory,
  PAGE_BYTES,
  PendingFile,
  readExactly,
  syncDirectory,
  writeAll,
  writeWhole,
} from "./files.js";
export { FramedFormat } from "./framed-file.js";
export { type ByteRange, InputFile, type ReadQueue } from "./input-file.js";
export { mountPointOf, plannedMountPointOf } from "./mounts.js";
export { type NewFile, writeNew } from "./new-file.js";
export { isRotational } from "./rotational.js";
export { type Space, spaceMeter } from "./space.js";
