/** The calls that a storage node answers. */
import type { DiskKind } from "../../packages/chunk/index.js";
import { requireService } from "../../packages/credentials/index.js";
import { RegrowError } from "../../packages/errors/index.js";
import type { wire } from "../../packages/protocol/index.js";
import type { StorageService } from "../../packages/rpc/index.js";
import type { Handlers } from "../../packages/rpc/serving.js";
import { ChunkCalls } from "./chunk-calls.js";
import type { ChunkStore } from "./chunk-store.js";
import { type Disk, diskGone } from "./disk.js";
import type { JournalFile } from "./journal-file.js";
import type { StandIns } from "./stand-ins.js";

export interface Parts {
  readonly disk: Disk;
  readonly store: ChunkStore;
  readonly journal: JournalFile;
  readonly instance: string;
  readonly diskKind: DiskKind;
  readonly standIns: StandIns;
  onAgent(ping: wire.DescribeRequest): void;
}

export function handlersOf({
  disk,
  store,
  journal,
  instance,
  diskKind,
  standIns,
  onAgent,
}: Parts): Handlers<typeof StorageService, "WriteChunk", "ProjectChunk" | "ReadJournal"> {
  const chunks = new ChunkCalls(disk.nodeId, store, diskKind, standIns);
  return {
    WriteChunk: (frames, call) => chunks.write(frames, call),
    ReadChunk: (request, call) => chunks.read(request, call),
    ProjectChunk: (request, call) => chunks.project(request, call),
    async Describe(request, { principal }) {
      requireService(principal);
      const { fromAgent, brief } = request;
      if (fromAgent) onAgent(request);
      const self = { nodeId: disk.nodeId, instance };
      if (fromAgent || brief) return self;
      if (await disk.isWiped()) throw diskGone();
      const state = await journal.state();
      const kept = journal.kept.all.map(({ name, copy }) => ({ name, mark: copy.mark }));
      return { ...self, journal: state, kept };
    },
    async AppendJournal(request, { principal }) {
      requireService(principal);
      chunks.requireSelf(request.nodeId);
      const clusterId = request.frame?.mark?.clusterId;
      if (clusterId !== undefined && clusterId !== disk.state.membership.clusterId) {
        throw new RegrowError("CONFLICT", "the node belongs to another cluster");
      }
      // Any other frame extends a file, which is missing if the disk is.
      if (request.snapshotId && (await disk.isWiped())) throw diskGone();
      return journal.append(request);
    },
    ReadJournal({ nodeId, kept }, { principal }) {
      requireService(principal);
      chunks.requireSelf(nodeId);
      return journal.read(kept);
    },
  };
}
