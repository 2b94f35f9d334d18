// The groups in rules/ share this one cluster. Each test has buckets of its own, and mostly waits.
import { afterAll, describe } from "vitest";
import { accessTests } from "./rules/access.js";
import { cliTests } from "./rules/cli.js";
import { encryptionTests } from "./rules/encryption.js";
import { formTests } from "./rules/forms.js";
import { lifecycleTests } from "./rules/lifecycle.js";
import { lockTests } from "./rules/lock.js";
import { policyTests } from "./rules/policies.js";
import { sharingTests } from "./rules/sharing.js";
import { signatureTests } from "./rules/signatures.js";
import { tagTests } from "./rules/tags.js";
import { versionTests } from "./rules/versions.js";
import { Gateway } from "./support/gateway.mjs";

const gateway = await Gateway.withCluster({
  nodes: 6,
  flags: { "dead-after": "20s", "pack-after": "1h" },
});
afterAll(() => gateway.cluster.stop());

describe.concurrent("Signature Version 2", () => signatureTests(gateway));
describe.concurrent("forms", () => formTests(gateway));
describe.concurrent("policies and ACLs", () => policyTests(gateway));
describe.concurrent("every route", () => accessTests(gateway));
describe.concurrent("versions", () => versionTests(gateway));
describe.concurrent("object lock", () => lockTests(gateway));
describe.concurrent("tags", () => tagTests(gateway));
describe.concurrent("lifecycle", () => lifecycleTests(gateway));
describe.concurrent("encryption", () => encryptionTests(gateway));
describe.concurrent("copies that share", () => sharingTests(gateway));
describe.concurrent("the command line", () => cliTests(gateway));
