import { requireRight, requireService } from "../../../packages/credentials/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { AdminService, ClusterService, ObjectsService } from "../../../packages/rpc/index.js";
import type { CallContext, Handlers, RpcServer } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import { recover } from "../journal/recover.js";
import { audited } from "./audit.js";
import { getBucketRules, setBucketRules } from "./bucket-rules.js";
import {
  createBucket,
  deleteBucket,
  getBucketCors,
  listBuckets,
  recodeBucket,
  setBucketCors,
} from "./buckets.js";
import { abortUpload, commitObject, commitSegment, renewUpload } from "./committing.js";
import { compact } from "./compacting.js";
import { reportDamage } from "./damage.js";
import { finishJob, finishJobs, renewJob } from "./finishing.js";
import { heartbeat } from "./heartbeats.js";
import { findStrays, listPlacements } from "./inventory.js";
import type { AccessKeys } from "./keys.js";
import type { Leasing } from "./leasing.js";
import { listObjects } from "./listing.js";
import { rotateMasterKey } from "./master-key.js";
import { abortMultipart, completeMultipart, createMultipart } from "./multipart.js";
import { listMultiparts, listParts } from "./multipart-listing.js";
import { setObjectRules } from "./object-rules.js";
import { extendRead, getObject, locateSegments } from "./objects.js";
import { approveRepair, setNodeDuty, updateSettings } from "./operations.js";
import { finishPacking } from "./packing.js";
import { openEmptyUpload, placeSegment, replaceChunks } from "./placing.js";
import { setBucketQuota } from "./quotas.js";
import { deleteObject } from "./replacing.js";
import { commitPack } from "./shared-puts.js";
import { listVersions } from "./version-listing.js";

export interface Parts {
  readonly keys: AccessKeys;
  readonly leasing: Leasing;
  status(): Promise<wire.Status>;
}

export function addRoutes(
  server: RpcServer,
  context: Context,
  { keys, leasing, status }: Parts,
): void {
  const bound =
    <Request, Response>(
      handler: (context: Context, request: Request, call: CallContext) => Response,
    ) =>
    (request: Request, call: CallContext): Response =>
      handler(context, request, call);

  const objects: Handlers<typeof ObjectsService> = {
    CreateBucket: bound(createBucket),
    ListBuckets: bound(listBuckets),
    DeleteBucket: bound(deleteBucket),
    RecodeBucket: bound(recodeBucket),
    SetBucketCors: bound(setBucketCors),
    GetBucketCors: bound(getBucketCors),
    SetBucketRules: bound(setBucketRules),
    GetBucketRules: bound(getBucketRules),
    Compact: bound(compact),
    PlaceSegment: bound(placeSegment),
    OpenEmptyUpload: bound(openEmptyUpload),
    ReplaceChunks: bound(replaceChunks),
    CommitSegment: bound(commitSegment),
    CommitObject: bound(commitObject),
    CommitPack: bound(commitPack),
    RenewUpload: bound(renewUpload),
    AbortUpload: bound(abortUpload),
    GetObject: bound(getObject),
    LocateSegments: bound(locateSegments),
    ExtendRead: bound(extendRead),
    ListObjects: bound(listObjects),
    ListVersions: bound(listVersions),
    SetObjectRules: bound(setObjectRules),
    DeleteObject: bound(deleteObject),
    ReportDamage: bound(reportDamage),
    CreateMultipart: bound(createMultipart),
    CompleteMultipart: bound(completeMultipart),
    AbortMultipart: bound(abortMultipart),
    ListParts: bound(listParts),
    ListMultiparts: bound(listMultiparts),
  };
  server.add(ObjectsService, audited(context.log, objects));

  let recovering = false;
  const admin: Handlers<typeof AdminService> = {
    GetStatus: status,
    UpdateSettings: bound(updateSettings),
    SetBucketQuota: bound(setBucketQuota),
    SetNodeDuty: bound(setNodeDuty),
    ApproveRepair: bound(approveRepair),
    async Recover(request) {
      if (recovering) throw new RegrowError("CONFLICT", "a recovery is already under way");
      recovering = true;
      return recover(context, request).finally(() => {
        recovering = false;
      });
    },
    CreateKey: (request) => keys.create(request),
    ListKeys: () => keys.list(),
    RevokeKey: (request) => keys.revoke(request),
    RotateMasterKey: bound(rotateMasterKey),
  };
  server.add(AdminService, audited(context.log, admin), (principal) =>
    requireRight(principal, "ADMIN", "*"),
  );

  const cluster: Handlers<typeof ClusterService> = {
    Heartbeat: bound(heartbeat),
    ListPlacements: bound(listPlacements),
    FindStrays: bound(findStrays),
    LeaseJobs: (request, call) => leasing.leaseJobs(request, call),
    RenewJob: bound(renewJob),
    FinishJob: bound(finishJob),
    FinishJobs: bound(finishJobs),
    FinishPacking: bound(finishPacking),
    FindKey: ({ id }) => keys.reveal(id),
  };
  server.add(ClusterService, cluster, requireService);
}
