import type { ByteRange } from "../files/index.js";

export interface ReadRequest {
  readonly stripe: number;
  /** Ascending and disjoint, within the chunk's symbols of that stripe. There may be none. */
  readonly ranges: readonly ByteRange[];
  readonly withTable: boolean;
  /** Whether the bytes too are to be checked against a change on their way. */
  readonly checkBytes: boolean;
}

export interface ReadAnswer {
  /** They become the reader's, which releases the memory under them. */
  readonly bytes: Buffer;
  /** Absent if it was not asked for, or is damaged. */
  readonly table?: Buffer;
  /**
   * The length and the table, and with `checkBytes` the bytes, are known to be what the chunk's
   * holder gave for this very request. A node of an earlier release cannot show that.
   */
  readonly checked: boolean;
}

/** Where one chunk can be read: a storage node, or a file. */
export interface ChunkSource {
  readonly index: number;
  /** Names it in errors. */
  readonly label: string;
  /** It may be slow, gone or wrong, so it is used only if the others are not enough. */
  isDoubtful(): boolean;
  /** It has just been slow, or failed. */
  doubt(): void;
  /** It must settle in bounded time. DamageError means that this part of the chunk is bad. */
  read(request: ReadRequest, signal: AbortSignal): Promise<ReadAnswer>;
}
