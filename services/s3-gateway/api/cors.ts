import { ObjectsService } from "../../../packages/rpc/index.js";
import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { decodeRules, readRules } from "../cors/rules.js";
import { refuseUnless } from "../errors.js";
import { result } from "../xml/writer.js";

async function setRules(call: Call, rules: Buffer): Promise<void> {
  await call.ask(ObjectsService.SetBucketCors, { name: call.bucket, rules });
  call.gateway.cors.forget(call.bucket);
}

export async function putBucketCors(call: Call): Promise<void> {
  const rules = readRules(await readXml(call, "CORSConfiguration"));
  await setRules(call, Buffer.from(JSON.stringify(rules)));
  call.exchange.reply(200);
}

export async function deleteBucketCors(call: Call): Promise<void> {
  await setRules(call, Buffer.alloc(0));
  call.exchange.reply(204);
}

export async function getBucketCors(call: Call): Promise<void> {
  const { rules } = await call.ask(ObjectsService.GetBucketCors, { name: call.bucket });
  refuseUnless(rules.length > 0, "NoSuchCORSConfiguration", "the bucket has no CORS rules");
  await call.exchange.replyXml(result("CORSConfiguration", { CORSRule: decodeRules(rules) }));
}
