// The groups in api/ share this one cluster, since starting it costs more than most of them do.
import { afterAll, describe } from "vitest";
import { bucketTests } from "./api/buckets.js";
import { checksumTests } from "./api/checksums.js";
import { commandTests } from "./api/commands.js";
import { connectionTests } from "./api/connections.js";
import { copyTests } from "./api/copies.js";
import { corsTests } from "./api/cors.js";
import { credentialTests } from "./api/credentials.js";
import { listingTests } from "./api/listing.js";
import { multipartTests } from "./api/multipart.js";
import { objectTests } from "./api/objects.js";
import { unsupportedTests } from "./api/unsupported.js";
import { Gateway } from "./support/gateway.mjs";

const gateway = await Gateway.withCluster(
  { nodes: 6, flags: { "dead-after": "10m" } },
  { domain: "s3.test" },
);
afterAll(() => gateway.cluster.stop());

describe("buckets", () => bucketTests(gateway));
describe("objects", () => objectTests(gateway));
describe("copies", () => copyTests(gateway));
describe("listings", () => listingTests(gateway));
describe("multipart uploads", () => multipartTests(gateway));
describe("checksums and chunked bodies", () => checksumTests(gateway));
describe("credentials", () => credentialTests(gateway));
describe("CORS", () => corsTests(gateway));
describe("features that regrow lacks", () => unsupportedTests(gateway));
describe("every command of the AWS SDK", () => commandTests(gateway));
describe("connections", () => connectionTests(gateway));
