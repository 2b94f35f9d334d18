/** The checksums of ReadChunk, with which each end tells a fault of the wire from a bad chunk. */
import { crc32c } from "@node-rs/crc32";
import type { ChunkPart, Layout, ReadChunkRequest } from "./generated/index.js";

type Request = Omit<ReadChunkRequest, "checksum">;

export function requestChecksum(request: Request): number {
  const { nodeId, chunk, stripe, ranges, withTable, checkBytes } = request;
  const spans = ranges.map(({ start, length }) => `${start}+${length}`);
  const name = `${nodeId} ${chunk?.segmentId} ${chunk?.index} ${chunk?.placementId}`;
  return crc32c(`${name} ${stripe} ${spans} ${withTable} ${checkBytes}`);
}

/** It covers the request, and the layout by which the reader chose its ranges. */
export function partChecksum(
  request: Request,
  { code, dataBytes, symbolBytes, lastSymbolBytes }: Layout,
  { bytes, table }: Pick<ChunkPart, "bytes"> & Partial<Pick<ChunkPart, "table">>,
): number {
  const shape = `${code} ${dataBytes} ${symbolBytes} ${lastSymbolBytes} ${bytes.length}`;
  const ofShape = crc32c(shape, requestChecksum(request));
  const ofTable = table?.length ? crc32c(table, ofShape) : ofShape;
  return request.checkBytes ? crc32c(bytes, ofTable) : ofTable;
}
