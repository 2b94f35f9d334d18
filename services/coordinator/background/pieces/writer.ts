/** Stores a piece of the journal as a client stores a segment, so one that is cut short is cleaned up. */
import { Nodes, writeSegment } from "../../../../packages/client/index.js";
import { RegrowError } from "../../../../packages/errors/index.js";
import { newId, type wire } from "../../../../packages/protocol/index.js";
import { addressesOf } from "../../api/addresses.js";
import { abandonUpload, closeUpload } from "../../api/committing.js";
import { addSegment } from "../../api/placing.js";
import type { Context } from "../../context.js";
import { encodePiece } from "../../journal/pieces.js";
import { PIECE_BUCKET, type PieceCode } from "../../policy/pieces.js";
import type { Roster } from "../../policy/roster.js";
import { retire } from "../../state/segments.js";
import { type Journaled, Uploads } from "../../state/tables.js";
import type { Transaction } from "../../state/transaction.js";

/** How long one node may hold up the others. */
const ALLOWANCE_MS = 5000;

export class PieceWriter {
  readonly #context: Context;
  readonly #nodes: Nodes;

  constructor(context: Context) {
    this.#context = context;
    this.#nodes = new Nodes(context.connections);
  }

  /** `record` names the piece in the batch that commits it. Every chunk must be stored. */
  async write(
    changes: Journaled[],
    { roster, code }: { roster: Roster; code: PieceCode },
    record: (tx: Transaction, piece: wire.Piece) => Promise<void>,
  ): Promise<void> {
    const [context, { db }] = [this.#context, this.#context];
    const [data, contentId, segmentId] = [encodePiece(changes), newId("content"), newId("segment")];
    const bucket = { ...PIECE_BUCKET, code: code.spec, failureDomain: "NODE" } as const;
    const request = {
      ...{ key: "", pack: true, idSeed: "", contentId, segmentId },
      ...{ offset: 0, dataBytes: data.length, doubtfulNodes: this.#nodes.doubted },
    };
    const { layout, reserved } = await db.transact((tx) =>
      addSegment(context, tx, bucket, request, roster),
    );
    try {
      const targets = addressesOf(context, roster, segmentId, reserved);
      const options = { signal: context.stopping, allowanceMs: ALLOWANCE_MS };
      const segment = { id: segmentId, layout, data };
      const { writers, seal } = await writeSegment(this.#nodes, segment, targets, options);
      const placements = writers.stored.map(({ placementId }) => placementId);
      if (!seal || placements.length <= code.tolerance) {
        const why = writers.describeFailures().join("; ") || "too few nodes have room";
        throw new RegrowError("NOT_ENOUGH_NODES", `a piece of the journal was not stored: ${why}`);
      }
      const lastSegment = { bucket: bucket.name, segmentId, seal: seal as wire.Seal, placements };
      const upload = { bucket: bucket.name, key: "", contentId, size: data.length, lastSegment };
      await db.transact(async (tx) => {
        await closeUpload(context, tx, upload, bucket.id, roster);
        await record(tx, { contentId, segmentId, bytes: data.length, tolerance: code.tolerance });
      });
    } catch (error) {
      // Otherwise its lease would keep the nodes that it reserved from being drained.
      await db.transact(async (tx) => {
        const upload = await tx.get(Uploads, contentId);
        if (upload) abandonUpload(tx, contentId, upload);
      });
      throw error;
    }
  }
}

/** Like all chunks, the piece's are deleted only once the keepers hold this batch. */
export function dropPiece(tx: Transaction, piece?: wire.Piece | null): void {
  if (!piece) return;
  retire(tx, piece.contentId, {
    bucket: PIECE_BUCKET.name,
    dueAtMs: Date.now(),
    wasCommitted: true,
  });
}
