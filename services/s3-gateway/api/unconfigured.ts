/** Features that regrow lacks. Each reads as it does in S3 before anyone has set it. */
import type { Action } from "../../../packages/rules/index.js";
import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { notImplemented, type S3Code, S3Error } from "../errors.js";
import type { Element } from "../xml/reader.js";
import { type Fields, result } from "../xml/writer.js";

type Setting<Name = Action> = Name extends `Put${infer Rest}`
  ? `Get${Rest}` extends Action
    ? Rest
    : never
  : never;

export type Feature = { readonly setting: Setting } & (
  | /** Reading it is an error, and deleting it succeeds. */ { readonly missing: S3Code }
  | /** It always has a value, and may be set to that. */ {
      readonly root: string;
      readonly value?: Record<string, string>;
    }
  | /** It is a list of configurations, each with an id. */ { readonly list: string }
);

export const FEATURES: Readonly<Record<string, Feature>> = {
  accelerate: { setting: "AccelerateConfiguration", root: "AccelerateConfiguration" },
  analytics: { setting: "AnalyticsConfiguration", list: "ListBucketAnalyticsConfigurationResult" },
  "intelligent-tiering": {
    setting: "IntelligentTieringConfiguration",
    list: "ListBucketIntelligentTieringConfigurationsOutput",
  },
  inventory: { setting: "InventoryConfiguration", list: "ListInventoryConfigurationsResult" },
  logging: { setting: "BucketLogging", root: "BucketLoggingStatus" },
  metrics: { setting: "MetricsConfiguration", list: "ListMetricsConfigurationsResult" },
  notification: { setting: "BucketNotification", root: "NotificationConfiguration" },
  ownershipControls: {
    setting: "BucketOwnershipControls",
    missing: "OwnershipControlsNotFoundError",
  },
  replication: {
    setting: "ReplicationConfiguration",
    missing: "ReplicationConfigurationNotFoundError",
  },
  requestPayment: {
    setting: "BucketRequestPayment",
    root: "RequestPaymentConfiguration",
    value: { Payer: "BucketOwner" },
  },
  website: { setting: "BucketWebsite", missing: "NoSuchWebsiteConfiguration" },
};

export async function getFeature(call: Call, name: string, feature: Feature): Promise<void> {
  const answer = (root: string, fields: Fields = {}): Promise<void> =>
    call.exchange.replyXml(result(root, fields));
  if ("root" in feature) return answer(feature.root, feature.value);
  if ("list" in feature && !call.query.has("id"))
    return answer(feature.list, { IsTruncated: false });
  const code = "missing" in feature ? feature.missing : "NoSuchConfiguration";
  throw new S3Error(code, `the bucket has no ${name} configuration`, { BucketName: call.bucket });
}

export async function putFeature(call: Call, name: string, feature: Feature): Promise<void> {
  if (!("root" in feature)) throw notImplemented(name);
  const holds = (child: Element): boolean =>
    child.children.length === 0 && child.text.trim() === feature.value?.[child.name];
  if (!(await readXml(call, feature.root)).children.every(holds)) throw notImplemented(name);
  call.exchange.reply(200);
}

export async function deleteFeature(call: Call): Promise<void> {
  call.exchange.reply(204);
}
