/** For the CLI and the services. Users get sdk.ts. */

export { Admin, type WaitOptions } from "./admin.js";
export type { BucketState } from "./bucket-states.js";
export { ChunkWriters } from "./chunk-writers.js";
export { ClusterClient } from "./client.js";
export { CLUSTER_FILE, DEV_DIRECTORY, findGateway } from "./discovery.js";
export { type FoundObject, findObject, openBody } from "./get.js";
export { type Lease, MemoryPool, STEP_BYTES, transferMemory } from "./memory-pool.js";
export { labelOf, Nodes, type ReadHooks, refAt } from "./nodes.js";
export { ObjectReader } from "./object-reader.js";
export { presign } from "./presign.js";
export { Put, type PutRequest } from "./put.js";
export { writeSegment } from "./segment-writer.js";
export { type Operation, Session, Transport } from "./session.js";
export { setRulesOnce } from "./setting-rules.js";
export { layOutPack } from "./shared-put.js";
export { StragglerDetector } from "./stragglers.js";
export { TransferQueue } from "./transfer-queue.js";
export type * as sdk from "./types.js";
export { Upload } from "./upload.js";
