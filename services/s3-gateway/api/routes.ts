/** Which operation a request is, and the right that it needs on its bucket. */
import type { IncomingMessage } from "node:http";
import { quote, type wire } from "../../../packages/protocol/index.js";
import type { Call } from "../call.js";
import { notImplemented, S3Error } from "../errors.js";
import type { Target } from "../http/target.js";
import { getAcl, putAcl } from "./acl.js";
import {
  createBucket,
  deleteBucket,
  getBucketLocation,
  headBucket,
  listBuckets,
} from "./buckets.js";
import { completeMultipartUpload } from "./completing.js";
import { copyObject, uploadPartCopy } from "./copying.js";
import { deleteBucketCors, getBucketCors, putBucketCors } from "./cors.js";
import { deleteObject, deleteObjects } from "./deleting.js";
import { listObjects, listObjectsV2, listObjectVersions } from "./listing.js";
import {
  abortMultipartUpload,
  createMultipartUpload,
  listMultipartUploads,
  listParts,
} from "./multipart.js";
import { getObject, getObjectAttributes } from "./reading.js";
import {
  BUCKET_FEATURES,
  deleteFeature,
  type Feature,
  getFeature,
  isDeletable,
  OBJECT_FEATURES,
  putFeature,
} from "./unconfigured.js";
import { isArgument } from "./understood.js";
import { putObject, uploadPart } from "./writing.js";

export interface Route {
  /** For metrics and logs. */
  readonly name: string;
  /** Without one, the operation checks for itself. */
  readonly right?: wire.Right;
  run(call: Call): Promise<void>;
}

/** A pattern is the method, the level, the subresources in order, and "copy" if there is a source. */
type Row = readonly [pattern: string, name: string, right: Route["right"], run: Route["run"]];

function featureRows(level: string, write: wire.Right, features: Record<string, Feature>): Row[] {
  return Object.entries(features).flatMap(([name, feature]): Row[] => {
    const path = `${level} ${name}`;
    const deleting: Row = [`DELETE ${path}`, "DeleteUnconfigured", write, deleteFeature];
    return [
      [`GET ${path}`, "GetUnconfigured", "READ", (call) => getFeature(call, name, feature)],
      [`PUT ${path}`, "PutUnconfigured", write, (call) => putFeature(call, name, feature)],
      ...(isDeletable(name, feature) ? [deleting] : []),
    ];
  });
}

export const ROWS: readonly Row[] = [
  ["GET service", "ListBuckets", undefined, listBuckets],
  ["PUT bucket", "CreateBucket", undefined, createBucket],
  ["HEAD bucket", "HeadBucket", "READ", headBucket],
  ["DELETE bucket", "DeleteBucket", "ADMIN", deleteBucket],
  ["GET bucket location", "GetBucketLocation", "READ", getBucketLocation],
  ["GET bucket", "ListObjects", "READ", listObjects],
  ["GET bucket list-type", "ListObjectsV2", "READ", listObjectsV2],
  ["GET bucket versions", "ListObjectVersions", "READ", listObjectVersions],
  ["GET bucket uploads", "ListMultipartUploads", "WRITE", listMultipartUploads],
  ["POST bucket delete", "DeleteObjects", "WRITE", deleteObjects],
  ["GET bucket cors", "GetBucketCors", "READ", getBucketCors],
  ["PUT bucket cors", "PutBucketCors", "ADMIN", putBucketCors],
  ["DELETE bucket cors", "DeleteBucketCors", "ADMIN", deleteBucketCors],
  ["GET bucket acl", "GetBucketAcl", "READ", getAcl],
  ["PUT bucket acl", "PutBucketAcl", "ADMIN", putAcl],
  ["GET object", "GetObject", "READ", getObject],
  ["GET object partNumber", "GetObject", "READ", getObject],
  ["HEAD object", "HeadObject", "READ", getObject],
  ["HEAD object partNumber", "HeadObject", "READ", getObject],
  ["GET object attributes", "GetObjectAttributes", "READ", getObjectAttributes],
  ["PUT object", "PutObject", "WRITE", putObject],
  ["PUT object copy", "CopyObject", "WRITE", copyObject],
  ["DELETE object", "DeleteObject", "WRITE", deleteObject],
  ["GET object acl", "GetObjectAcl", "READ", getAcl],
  ["PUT object acl", "PutObjectAcl", "WRITE", putAcl],
  ["POST object uploads", "CreateMultipartUpload", "WRITE", createMultipartUpload],
  ["PUT object partNumber uploadId", "UploadPart", "WRITE", uploadPart],
  ["PUT object partNumber uploadId copy", "UploadPartCopy", "WRITE", uploadPartCopy],
  ["GET object uploadId", "ListParts", "WRITE", listParts],
  ["POST object uploadId", "CompleteMultipartUpload", "WRITE", completeMultipartUpload],
  ["DELETE object uploadId", "AbortMultipartUpload", "WRITE", abortMultipartUpload],
  ...featureRows("bucket", "ADMIN", BUCKET_FEATURES),
  ...featureRows("object", "WRITE", OBJECT_FEATURES),
];

const ROUTES = new Map(ROWS.map(([pattern, name, right, run]) => [pattern, { name, right, run }]));

const SUBRESOURCES = new Set(
  ROWS.flatMap(([pattern]) => pattern.split(" ").slice(2)).filter((word) => word !== "copy"),
);

export function findRoute(request: IncomingMessage, target: Target): Route {
  const { method, headers } = request;
  const names = target.parameters.map(([name]) => name);
  const subresources = [...new Set(names.filter((name) => SUBRESOURCES.has(name)))].sort();
  const unknown = target.parameters.find(
    ([name, value]) => !SUBRESOURCES.has(name) && !isArgument(request, name, value, subresources),
  );
  if (unknown) return refusing(notImplemented(`the parameter ${quote(unknown[0])} here`));
  const level = target.key ? "object" : target.bucket ? "bucket" : "service";
  const hasSource = [...Object.keys(headers), ...names].some(
    (name) => name.toLowerCase() === "x-amz-copy-source",
  );
  const copy = method === "PUT" && hasSource ? ["copy"] : [];
  const pattern = [method, level, ...subresources, ...copy].join(" ");
  const route = ROUTES.get(pattern);
  if (!route) return refusing(refusal(pattern));
  // An SDK's abort that lacks its uploadId, say, differs from DeleteObject only by this name.
  const meant = target.parameters.find(([name]) => name === "x-id")?.[1] ?? route.name;
  if (meant === route.name || route.name.endsWith("Unconfigured")) return route;
  return refusing(
    ROWS.some(([, name]) => name === meant)
      ? new S3Error("InvalidRequest", `x-id names ${meant}, but the request is a ${route.name}`)
      : notImplemented(quote(meant)),
  );
}

function refusing(error: S3Error): Route {
  return { name: "Unknown", run: () => Promise.reject(error) };
}

function refusal(pattern: string): S3Error {
  if (pattern === "POST bucket") return notImplemented("uploads from HTML forms");
  if (/^PUT object (partNumber|uploadId)( copy)?$/.test(pattern))
    return new S3Error("InvalidArgument", "a part needs both partNumber and uploadId");
  return new S3Error("MethodNotAllowed", "the method is not allowed on this resource");
}
