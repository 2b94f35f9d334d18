// An S3 client that only signs, sends and compares. The AWS SDK would take a large share of the CPU
// from whichever store it measured, and so pull every ratio towards 1.
import { once } from "node:events";
import { Agent, request } from "node:http";
import { sign } from "../s3/support/signing.mjs";

const SILENCE_MS = 120_000;

/** Bodies are unsigned and carry no checksum. Nothing is retried. */
export class S3Client {
  #agent = new Agent({ keepAlive: true });
  #url;
  #key;
  #bucket;

  constructor(url, key, bucket) {
    this.#url = new URL(url);
    this.#key = key;
    this.#bucket = bucket;
  }

  async createBucket(headers) {
    await (await this.#send("PUT", [], Buffer.alloc(0), headers)).toArray();
  }

  async put(name, bytes) {
    await once((await this.#send("PUT", name.split("/"), bytes)).resume(), "end");
  }

  /** Throws unless the object is exactly these bytes. */
  async verify(name, bytes) {
    const response = await this.#send("GET", name.split("/"));
    let [length, same] = [0, true];
    response.on("data", (piece) => {
      same &&= piece.equals(bytes.subarray(length, length + piece.length));
      length += piece.length;
    });
    await once(response, "end");
    if (!same || length !== bytes.length) throw new Error(`${name} came back changed`);
  }

  close() {
    this.#agent.destroy();
  }

  async #send(method, names, body, more) {
    const { host, hostname, port } = this.#url;
    const path = `/${[this.#bucket, ...names].map(encode).join("/")}`;
    const own = { host, "x-amz-content-sha256": "UNSIGNED-PAYLOAD", ...more };
    const { headers } = sign(this.#key, { method, path, headers: own });
    const options = { hostname, port, method, path, headers, timeout: SILENCE_MS };
    const sent = request({ ...options, agent: this.#agent });
    sent.on("timeout", () => sent.destroy(new Error(`${method} ${path} got no answer`)));
    // After the answer has begun, a failure shows on the answer.
    const [response] = await once(sent.on("error", () => {}).end(body), "response");
    if (response.statusCode === 200) return response;
    const text = Buffer.concat(await response.toArray());
    throw new Error(`${method} ${path}: ${response.statusCode} ${text}`);
  }
}

function encode(name) {
  const hex = (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(name).replace(/[!'()*]/g, hex);
}
