import { createHmac } from "node:crypto";
import { expect, it } from "vitest";
import { seededBytes } from "../../test/support/random.mjs";
import { hmacUnder } from "./hmac.js";

it.each([32, 63, 64, 65, 200])("agrees with Node's under a key of %i characters", (length) => {
  const secret = seededBytes("key", length).toString("base64").slice(0, length);
  const sign = hmacUnder(secret);
  for (const text of ["", "admin_never", "é\ud800😀", "a".repeat(55), "b".repeat(500)])
    expect(sign(text)).toBe(createHmac("sha256", secret).update(text).digest("hex"));
});
