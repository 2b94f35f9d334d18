/** PostObject: an upload from a browser's form, whose fields stand for a put's headers. */
import { encodePath } from "../../../packages/credentials/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { checkFormPolicy, identifyForm, type Sizes } from "../auth/form-policy.js";
import { readForm } from "../body/form.js";
import { Payload } from "../body/payload.js";
import { Call, checkObjectName, type Gateway } from "../call.js";
import { refuseUnless, S3Error } from "../errors.js";
import type { Exchange } from "../http/exchange.js";
import type { Target } from "../http/target.js";
import { parseXml } from "../xml/reader.js";
import { element } from "../xml/writer.js";
import { etagOf } from "./attributes.js";
import { admitPut } from "./new-version.js";
import { readTagging } from "./tags.js";
import { MAX_PUT_BYTES } from "./transfers.js";
import { refuseUnsupportedHeaders } from "./unsupported-headers.js";
import { receive } from "./writing.js";

/** They describe how a request's own body is framed, which a form's file is not. */
const FRAMING = /^x-amz-(decoded-content-length|trailer|content-sha256)$/;

export async function postObject(
  gateway: Gateway,
  exchange: Exchange,
  target: Target,
): Promise<void> {
  const { bucket } = target;
  const form = await readForm(exchange);
  const key = form.fields.get("key")?.replaceAll(/\$\{filename\}/g, () => form.filename);
  refuseUnless(key, "InvalidArgument", "a form needs a field called key, before its file");
  checkObjectName(key, undefined);
  const identity = await identifyForm(gateway, form.fields);
  refuseUnless(
    (form.fields.get("bucket") ?? bucket) === bucket,
    "AccessDenied",
    "the form is for another bucket",
  );
  const fields = new Map([...form.fields, ["bucket", bucket], ["key", key]]);
  const sizes = checkFormPolicy(fields);
  const call = new Call(
    gateway,
    exchange,
    { bucket, key, parameters: [] },
    asHeaders(fields),
    identity,
  );
  await call.gate.enter({ bucket, key, action: "PutObject", provisional: true });
  refuseUnsupportedHeaders(call, "PostObject");
  const tagging = fields.get("tagging");
  const rules = admitPut(
    call,
    tagging ? readTagging(parseXml(Buffer.from(tagging), "Tagging"), "object") : undefined,
  );
  const maxBytes = Math.min(sizes.most, MAX_PUT_BYTES);
  const payload = new Payload(call, {
    maxBytes,
    tooLarge: "EntityTooLarge",
    source: atLeast(form.file, sizes),
  });
  await answer(call, target, fields, await receive(call, payload, rules));
}

function asHeaders(fields: ReadonlyMap<string, string>): Map<string, string> {
  const given = [...fields].filter(([name]) => !FRAMING.test(name));
  return new Map(
    given.map(([name, value]) => [
      name === "acl" ? "x-amz-acl" : name,
      Buffer.from(value).toString("latin1"),
    ]),
  );
}

async function* atLeast(
  file: AsyncIterable<Buffer>,
  { least }: Sizes,
): AsyncGenerator<Buffer, void> {
  let bytes = 0;
  for await (const piece of file) {
    bytes += piece.length;
    yield piece;
  }
  if (bytes < least)
    throw new S3Error("EntityTooSmall", `the policy asks for at least ${least} bytes`, {
      ProposedSize: bytes,
      MinSizeAllowed: least,
    });
}

async function answer(
  { exchange, gate, bucket, key }: Call,
  { hosted }: Target,
  fields: ReadonlyMap<string, string>,
  object: wire.ObjectInfo,
): Promise<void> {
  const etag = etagOf(object);
  const redirect = fields.get("success_action_redirect") ?? fields.get("redirect") ?? "";
  if (/^https?:/i.test(redirect) && URL.canParse(redirect)) {
    const url = new URL(redirect);
    url.search += `${url.search && "&"}${new URLSearchParams({ bucket, key, etag })}`;
    return exchange.reply(303, { Location: url.href });
  }
  const origin = `${gate.origin.secure ? "https" : "http"}://${exchange.request.headers.host}`;
  const Location = `${origin}${hosted ? "" : `/${bucket}`}/${encodePath(key)}`;
  const status = fields.get("success_action_status");
  if (status !== "201") return exchange.reply(status === "200" ? 200 : 204, { Location });
  exchange.setHeaders({ Location });
  await exchange.replyXml(
    element("PostResponse", { Location, Bucket: bucket, Key: key, ETag: etag }),
    201,
  );
}
