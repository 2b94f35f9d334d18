import { parseSpec } from "../../../packages/codes/index.js";
import { hasRight, requireRight } from "../../../packages/credentials/index.js";
import { hasErrorCode } from "../../../packages/errors/index.js";
import { newId, quote, type wire } from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { notImplemented, refuseUnless, S3Error } from "../errors.js";
import { result, timestamp } from "../xml/writer.js";
import { asksPublicRead, OWNER } from "./acl.js";
import { decodeToken, encodeToken, PAGE_MEMORY_BYTES } from "./listing.js";
import { LOCK_WITHOUT_DEFAULT } from "./locking.js";

/** S3's first region has no location constraint, and lets an owner create a bucket again. */
const FIRST_REGION = "us-east-1";
const CODE_HEADER = "x-regrow-code";
const MAX_BUCKETS_PAGE = 10_000;

function checkNewName(name: string): void {
  const valid =
    name.length >= 3 &&
    name.length <= 63 &&
    name.split(".").every((label) => /^[a-z0-9]([a-z0-9-]*[a-z0-9])?$/.test(label)) &&
    !/^\d+(\.\d+){3}$/.test(name) &&
    !/^(xn--|sthree-)|(-s3alias|--ol-s3|\.mrap|--x-s3|--table-s3)$/.test(name);
  if (valid) return;
  throw new S3Error(
    "InvalidBucketName",
    "a bucket's name is a lower-case host name of 3 to 63 characters, not an address or a name that S3 reserves",
    { BucketName: name },
  );
}

async function checkConfiguration(call: Call): Promise<void> {
  const { region } = call.gateway;
  const configuration = await readXml(call, "CreateBucketConfiguration");
  const other = configuration.children.find(
    ({ name, children }) => name !== "LocationConstraint" && children.length > 0,
  );
  if (other) throw notImplemented(`${other.name} in a bucket's configuration`);
  refuseUnless(
    // The AWS CLI sends "aws-global" when it has been given no region.
    ["", "aws-global", region].includes(configuration.textOf("LocationConstraint") ?? ""),
    "IllegalLocationConstraintException",
    `this gateway's only region is ${region}`,
  );
}

function firstRules(call: Call): wire.BucketRulesInput | undefined {
  const locked = call.headers.get("x-amz-bucket-object-lock-enabled")?.toLowerCase() === "true";
  const publicRead = asksPublicRead(call);
  refuseUnless(
    !publicRead || call.headers.get("x-amz-object-ownership") !== "BucketOwnerEnforced",
    "InvalidArgument",
    "BucketOwnerEnforced does not go with a public ACL",
  );
  if (locked) return { publicRead, versioning: "ENABLED", lock: LOCK_WITHOUT_DEFAULT };
  return publicRead ? { publicRead } : undefined;
}

export async function createBucket(call: Call): Promise<void> {
  const [name, principal] = [call.bucket, call.gate.requireKey()];
  checkNewName(name);
  // rclone creates the bucket before it uploads, and goes on only if told that it has it already.
  if (!hasRight(principal, "ADMIN", name) && hasRight(principal, "WRITE", name)) {
    const found = await call.findBucket().catch(() => undefined);
    refuseUnless(!found, "BucketAlreadyOwnedByYou", `bucket ${quote(name)} already exists`);
  }
  requireRight(principal, "ADMIN", name);
  await checkConfiguration(call);
  const spec = call.headers.get(CODE_HEADER);
  const code = spec === undefined ? "" : parseSpec(spec).canonical;
  const rules = firstRules(call);
  // As the key itself, since only the cluster's administrator may raise the metadata's tolerance.
  const token = `${call.identity.key?.id}:${call.identity.key?.secret}`;
  const bucket = await call.session
    .call(
      ObjectsService.CreateBucket,
      { id: newId("bucket"), name, code, rules },
      { ...call.operation, token },
    )
    .catch(async (error) => {
      if (!hasErrorCode(error, "BUCKET_EXISTS") || call.gateway.region !== FIRST_REGION)
        throw error;
      const found = await call.findBucket();
      const { lock, publicRead } = (await call.gateway.transport.buckets.of(name)).access.rules;
      const differs =
        (rules?.lock && !lock) ||
        (call.headers.has("x-amz-acl") && asksPublicRead(call) !== publicRead);
      if (differs || (code && code !== found.code)) throw error;
      return found;
    });
  call.exchange.reply(200, { Location: `/${name}`, [CODE_HEADER]: bucket.code });
}

export async function headBucket(call: Call): Promise<void> {
  const { code } = await call.findBucket();
  call.exchange.reply(200, { "x-amz-bucket-region": call.gateway.region, [CODE_HEADER]: code });
}

export async function deleteBucket(call: Call): Promise<void> {
  const { name, id } = await call.findBucket();
  await call.ask(ObjectsService.DeleteBucket, { name, id });
  call.gateway.cors.forget(name);
  call.gateway.transport.buckets.forget(name);
  call.exchange.reply(204);
}

export async function getBucketLocation(call: Call): Promise<void> {
  const { region } = call.gateway;
  await call.exchange.replyXml(
    result("LocationConstraint", { "#text": region === FIRST_REGION ? "" : region }),
  );
}

export async function listBuckets(call: Call): Promise<void> {
  const [{ query }, principal] = [call, call.gate.requireKey()];
  const { region } = call.gateway;
  const limit = call.integerParameter("max-buckets") ?? MAX_BUCKETS_PAGE;
  refuseUnless(
    limit >= 1 && limit <= MAX_BUCKETS_PAGE,
    "InvalidArgument",
    `max-buckets is 1 to ${MAX_BUCKETS_PAGE}`,
  );
  const [token, prefix] = [query.get("continuation-token"), query.get("prefix")];
  const after = token ? decodeToken(token) : "";
  await call.exchange.admit(PAGE_MEMORY_BYTES);
  const { buckets } = await call.ask(ObjectsService.ListBuckets, {});
  const matching = ((query.get("bucket-region") ?? region) === region ? buckets : []).filter(
    ({ name }) =>
      name > after && name.startsWith(prefix ?? "") && hasRight(principal, "READ", name),
  );
  await call.exchange.replyXml(
    result("ListAllMyBucketsResult", {
      Owner: OWNER,
      Buckets: {
        Bucket: matching.slice(0, limit).map(({ name, createdAtMs }) => ({
          Name: name,
          CreationDate: timestamp(createdAtMs),
          BucketRegion: region,
        })),
      },
      ContinuationToken:
        matching.length > limit ? encodeToken(matching[limit - 1].name) : undefined,
      Prefix: prefix,
    }),
  );
}
