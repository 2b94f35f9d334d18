import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { notImplemented } from "../errors.js";
import { result } from "../xml/writer.js";
import { setRules } from "./settings.js";

const STATUSES = { UNVERSIONED: undefined, ENABLED: "Enabled", SUSPENDED: "Suspended" };

export function getBucketVersioning({ exchange, rules }: Call): Promise<void> {
  return exchange.replyXml(
    result("VersioningConfiguration", { Status: STATUSES[rules.versioning] }),
  );
}

export async function putBucketVersioning(call: Call): Promise<void> {
  const given = (await readXml(call, "VersioningConfiguration")).only(
    "Status",
    "MfaDelete",
    "MFADelete",
  );
  const mfa = ["MfaDelete", "MFADelete"].map((name) => given.matching(name, /^(En|Dis)abled$/));
  if (mfa.includes("Enabled")) throw notImplemented("MFA delete");
  const status = given.matching("Status", /^(Enabled|Suspended)$/);
  if (!status) return call.exchange.reply(200);
  await setRules(call, { versioning: status === "Enabled" ? "ENABLED" : "SUSPENDED" });
}
