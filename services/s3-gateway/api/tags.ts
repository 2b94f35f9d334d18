import type { wire } from "../../../packages/protocol/index.js";
import { checkTags } from "../../../packages/rules/index.js";
import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { refusedAs } from "../errors.js";
import { decodeUri, splitOnce } from "../http/target.js";
import { type Element, malformed } from "../xml/reader.js";
import { type Fields, result } from "../xml/writer.js";
import { findVersion, versionHeader } from "./finding.js";
import { requireSet, setRules, setVersionRules } from "./settings.js";

type Owner = Parameters<typeof checkTags>[1];

function checked(tags: wire.Pair[], owner: Owner): wire.Pair[] {
  refusedAs("InvalidTag", () => checkTags(tags, owner));
  return tags.sort((a, b) => (a.name < b.name ? -1 : 1));
}

export function readTags(elements: readonly Element[], owner: Owner): wire.Pair[] {
  const tags = elements.map((tag) => {
    const [name, value] = [tag.only("Key", "Value").textOf("Key"), tag.textOf("Value")];
    if (name === undefined || value === undefined) throw malformed("a Tag needs a Key and a Value");
    return { name, value };
  });
  return checked(tags, owner);
}

export function readTagging(tagging: Element, owner: Owner): wire.Pair[] {
  const set = tagging.only("TagSet").one("TagSet");
  return readTags(set?.only("Tag").all("Tag") ?? [], owner);
}

/** The header has the form of a query. */
export function tagsInHeader({ headers }: Call): wire.Pair[] {
  const pairs = (headers.get("x-amz-tagging") ?? "").split("&").filter(Boolean);
  const tags = pairs.map((pair) => {
    const [name, value = ""] = splitOnce(pair.replaceAll("+", " "), "=");
    return { name: decodeUri(name), value: decodeUri(value) };
  });
  return checked(tags, "object");
}

export function tagFields(tags: readonly wire.Pair[]): Fields[] {
  return tags.map(({ name, value }) => ({ Key: name, Value: value }));
}

function replyTags({ exchange }: Call, tags: readonly wire.Pair[]): Promise<void> {
  return exchange.replyXml(result("Tagging", { TagSet: { Tag: tagFields(tags) } }));
}

export function getBucketTagging(call: Call): Promise<void> {
  requireSet(call, call.rules.tags.length, "NoSuchTagSet", "tags");
  return replyTags(call, call.rules.tags);
}

export async function putBucketTagging(call: Call): Promise<void> {
  await setRules(call, { tags: readTagging(await readXml(call, "Tagging"), "bucket") }, 204);
}

export function deleteBucketTagging(call: Call): Promise<void> {
  return setRules(call, { tags: [] }, 204);
}

export async function getObjectTagging(call: Call): Promise<void> {
  const { object } = await findVersion(call, { action: "GetObjectTagging" });
  call.exchange.setHeaders(versionHeader(call, object));
  await replyTags(call, object.rules?.tags ?? []);
}

export async function putObjectTagging(call: Call): Promise<void> {
  await setVersionRules(call, "tags", readTagging(await readXml(call, "Tagging"), "object"));
}

export function deleteObjectTagging(call: Call): Promise<void> {
  return setVersionRules(call, "tags", [], "DeleteObjectTagging");
}
