// The commands come from the installed package. One that is not named here must be refused.
import * as sdk from "@aws-sdk/client-s3";
import { beforeAll, expect, it } from "vitest";
import { ROWS } from "../../../services/s3-gateway/api/operations.js";
import { failure } from "../support/gateway.mjs";

const COMMANDS = Object.keys(sdk).flatMap((name) => /^(\w+)Command$/.exec(name)?.[1] ?? []);
/** These are tried in ../rules/, with arguments that mean something. */
const OF_RULES =
  /Policy|PublicAccessBlock|Versioning|Lock|Retention|LegalHold|Tagging|Lifecycle|BucketEncryption/;
const IMPLEMENTED = COMMANDS.filter((command) => ROWS.some(([, name]) => name === command));

const BUCKET_FEATURES =
  "Accelerate|Analytics|IntelligentTiering|Inventory|Logging|Metrics|Notification|OwnershipControls|Replication|RequestPayment|Website";
/** These may answer as S3 does for a feature that nobody has configured. */
const UNCONFIGURED = new RegExp(
  `^(Get|List|Put|Delete)Bucket(${BUCKET_FEATURES})(Configurations?)?$`,
);

/** The last two are for a POST to a bucket that is no form, and for a signature of another service. */
const REFUSED =
  /^(501 NotImplemented|405 MethodNotAllowed|412 PreconditionFailed|400 AuthorizationHeaderMalformed)$/;

const CORSConfiguration = { CORSRules: [{ AllowedMethods: ["GET"], AllowedOrigins: ["*"] }] };
/** A command takes those that it knows. */
const ARGUMENTS = {
  ...{ Body: "new", PartNumber: 1, Id: "id", Policy: "{}", CORSConfiguration, ACL: "private" },
  ...{ AnnotationName: "note", AnnotationPayload: "text", RenameSource: "other" },
  ...{ Delete: { Objects: [{ Key: "key" }] }, ObjectAttributes: ["ETag"] },
  ...{ RequestRoute: "route", RequestToken: "token" },
};

export function commandTests(gateway) {
  const { s3 } = gateway;
  // Some commands would otherwise put a name of their own before the endpoint's.
  const client = gateway.client({ disableHostPrefix: true, maxAttempts: 1 });
  const requireGateway = (next) => (args) => {
    expect([args.request.hostname, args.request.port]).toEqual(["127.0.0.1", gateway.port]);
    return next(args);
  };
  client.middlewareStack.add(requireGateway, { step: "deserialize" });
  const send = (command, input) =>
    failure(client[command[0].toLowerCase() + command.slice(1)](input));

  async function newScene() {
    const Bucket = await gateway.newBucket("key", "other");
    await s3.putBucketCors({ Bucket, CORSConfiguration });
    const upload = await gateway.uploadParts({ Bucket, Key: "key" }, ["part"]);
    return { ...ARGUMENTS, ...upload, CopySource: `${Bucket}/other` };
  }

  async function stateOf({ Bucket, Key, UploadId }) {
    const answers = await Promise.all([
      s3.listBuckets(),
      s3.listObjectsV2({ Bucket }),
      s3.getBucketCors({ Bucket }),
      s3.listMultipartUploads({ Bucket }),
      s3.listParts({ Bucket, Key, UploadId }),
      gateway.cluster.client.head(Bucket, Key),
    ]);
    return answers.map((answer) => ({ ...answer, $metadata: undefined }));
  }

  let [scene, empty] = [];
  beforeAll(async () => {
    [scene, empty] = await Promise.all([newScene(), gateway.newBucket()]);
  });

  it("is found", () => {
    expect(COMMANDS.length).toBeGreaterThan(100);
    expect(COMMANDS).toContain("PutObjectAnnotation");
  });

  it.each(IMPLEMENTED.filter((command) => !OF_RULES.test(command)))(
    "%s succeeds",
    async (command) => {
      const own =
        command === "DeleteBucket" ? { Bucket: await gateway.newBucket() } : await newScene();
      if (/^(Get|Head)Object$/.test(command)) own.PartNumber = undefined;
      expect(await send(command, own)).toBe("success");
    },
  );

  it.each(COMMANDS.filter((command) => !IMPLEMENTED.includes(command)))(
    "%s changes nothing",
    async (command) => {
      const before = await stateOf(scene);
      const outcome = await send(command, scene);
      for (const Bucket of [empty, "absent"]) await send(command, { ...scene, Bucket });
      expect(await stateOf(scene)).toEqual(before);
      expect(outcome).toMatch(UNCONFIGURED.test(command) ? /^(success|40[04]|501)/ : REFUSED);
    },
  );

  it.each(["AbortMultipartUpload", "UploadPart", "UploadPartCopy", "CopyObject", "ListParts"])(
    "%s is not taken for another when it has only a key",
    async (command) => {
      const before = await stateOf(scene);
      expect(await send(command, { Bucket: scene.Bucket, Key: "key" })).toBe("400 InvalidRequest");
      expect(await stateOf(scene)).toEqual(before);
    },
  );
}
