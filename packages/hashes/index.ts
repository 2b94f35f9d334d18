export { checksumBlocks, type Digests, sha256, startDigests } from "./hashes.js";
