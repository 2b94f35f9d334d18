// A gateway on a test cluster, and three ways to talk to it: the AWS SDK, HTTP, and a bare socket.
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { connect } from "node:net";
import { S3 } from "@aws-sdk/client-s3";
import { Cluster } from "../../support/cluster.mjs";
import { eventually } from "../../support/product.mjs";
import { sign } from "./signing.mjs";

process.env.AWS_EC2_METADATA_DISABLED = "true";
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

export const MiB = 1 << 20;

export class Gateway {
  static #buckets = 0;

  /** `options` are the cluster's. */
  static async withCluster(options, flags) {
    const cluster = await Cluster.start({ packing: true, ...options });
    try {
      return await Gateway.on(cluster, flags);
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  static async on(cluster, flags) {
    const all = { listen: "127.0.0.1:0", http: "127.0.0.1:0", ...flags };
    const service = await cluster.addService("s3-gateway", all);
    const grants = [{ bucket: "*", right: "ADMIN" }];
    const key = await cluster.admin.createKey({ name: "", grants, expiresAtMs: 0 });
    return Object.assign(new Gateway(service.details.url, key), { cluster, service });
  }

  constructor(url, key) {
    Object.assign(this, { url, key, port: Number(new URL(url).port) });
    this.s3 = this.client();
  }

  client(options, { id, secret } = this.key) {
    const credentials = { accessKeyId: id, secretAccessKey: secret };
    return new S3({ endpoint: this.url, region: "us-east-1", credentials, ...options });
  }

  newKey(bucket, right, expiresAtMs = 0) {
    return this.cluster.admin.createKey({ name: "", grants: [{ bucket, right }], expiresAtMs });
  }

  /** Each key's body is the key. */
  async newBucket(...keys) {
    const Bucket = `bucket-${Gateway.#buckets++}`;
    await this.s3.createBucket({ Bucket });
    await Promise.all(keys.map((Key) => this.s3.putObject({ Bucket, Key, Body: Key })));
    return Bucket;
  }

  /** With versioning enabled, and with object lock if `locked`. */
  async newVersionedBucket(locked = false) {
    const Bucket = `bucket-${Gateway.#buckets++}`;
    await this.s3.createBucket({ Bucket, ObjectLockEnabledForBucket: locked });
    if (!locked) await this.setVersioning(Bucket, "Enabled");
    return Bucket;
  }

  setVersioning(Bucket, Status) {
    return this.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status } });
  }

  /** A statement allows, concerns everyone, and covers the whole bucket, unless it says otherwise. */
  setPolicy(Bucket, ...statements) {
    const Resource = [`arn:aws:s3:::${Bucket}`, `arn:aws:s3:::${Bucket}/*`];
    const Statement = statements.map((own) => ({
      Effect: "Allow",
      Principal: "*",
      Resource,
      ...own,
    }));
    const Policy = JSON.stringify({ Version: "2012-10-17", Statement });
    return this.s3.putBucketPolicy({ Bucket, Policy });
  }

  /** A key with that right, and a client of each kind that uses it. */
  async newUser(bucket, right) {
    const key = await this.newKey(bucket, right);
    const sdk = this.cluster.connect({ token: `${key.id}:${key.secret}` });
    return {
      key,
      sdk,
      s3: this.client({}, key),
      Principal: { AWS: `arn:aws:iam:::user/${key.id}` },
    };
  }

  anonymous(method, path, options) {
    return this.outcome(method, path, { ...options, anonymous: true });
  }

  async read(Bucket, Key, options) {
    const { Body } = await this.s3.getObject({ Bucket, Key, ...options });
    return Buffer.from(await Body.transformToByteArray());
  }

  /** Uploads parts without completing. Returns what completes it. */
  async uploadParts(name, bodies, { create, part } = {}) {
    const { UploadId } = await this.s3.createMultipartUpload({ ...name, ...create });
    const upload = { ...name, UploadId };
    const Parts = await Promise.all(
      bodies.map(async (Body, i) => {
        const PartNumber = i + 1;
        const answer = await this.s3.uploadPart({ ...upload, PartNumber, Body, ...part });
        return { ...answer, PartNumber };
      }),
    );
    return { ...upload, MultipartUpload: { Parts } };
  }

  sign(method, path, { headers, key = this.key, ...rest } = {}) {
    const usual = { host: `127.0.0.1:${this.port}`, "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
    return sign(key, { method, path, headers: { ...usual, ...headers }, ...rest });
  }

  /** `body` may be a function of the signer. `unsigned` headers are added after signing. */
  async send(method, path, { body = "", unsigned, anonymous, ...options } = {}) {
    const signer = this.sign(method, path, options);
    const bytes = Buffer.from(typeof body === "function" ? body(signer) : body);
    const own = anonymous ? options.headers : signer.headers;
    // Node re-encodes Content-Disposition if it already knows the length.
    const headers = { ...own, ...unsigned, "content-length": bytes.length };
    const request = httpRequest({ host: "127.0.0.1", port: this.port, method, path, headers });
    request.write(bytes);
    const [response] = await once(request.end(), "response");
    request.on("error", () => {});
    const answer = Buffer.concat(await response.toArray());
    const text = answer.toString();
    const [status, code] = [response.statusCode, /<Code>(\w+)</.exec(text)?.[1]];
    const outcome = code ? `${status} ${code}` : `${status}`;
    return { outcome, text, bytes: answer, headers: response.headers };
  }

  /** Only the status, and the code of an error. */
  async outcome(method, path, options) {
    return (await this.send(method, path, options)).outcome;
  }

  /** A signed request's head, for a bare socket. */
  head(method, path, headers) {
    const lines = Object.entries(this.sign(method, path, { headers }).headers);
    return `${method} ${path} HTTP/1.1\r\n${lines.map((line) => `${line.join(": ")}\r\n`).join("")}\r\n`;
  }

  /** A socket that has sent `first`. Unless `deaf`, it gathers what comes in `received`. */
  open(first = "", { deaf = false } = {}) {
    const socket = connect(this.port, "127.0.0.1").on("error", () => {});
    socket.write(first, "latin1");
    socket.received = "";
    socket.over = new Promise((resolve) => socket.on("close", resolve));
    socket.until = (pattern) => eventually(() => pattern.test(socket.received), { everyMs: 20 });
    if (deaf) return socket.pause();
    return socket.on("data", (part) => {
      socket.received += part.toString("latin1");
    });
  }

  async metrics() {
    return (await fetch(`${this.service.details.http}/metrics`)).text();
  }
}

/** The code with which a call of regrow's own SDK fails. */
export function refusal(call) {
  return call.then(
    () => "success",
    ({ code }) => code,
  );
}

/** The status and the code with which an SDK call fails. */
export function failure(call) {
  return call.then(
    () => "success",
    (error) => `${error.$metadata?.httpStatusCode} ${error.name}`,
  );
}
