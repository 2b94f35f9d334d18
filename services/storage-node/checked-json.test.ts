import { expect, it } from "vitest";
import { checkedJson, parseCheckedJson } from "./checked-json.js";

it("never vouches for a file with a flipped bit, unless it still says the same", () => {
  const fields = { format: 1, membership: { clusterId: "ab12", epoch: 0, beat: 1234 } };
  const bytes = checkedJson(fields);
  expect(parseCheckedJson(bytes.toString())).toEqual({ fields, checked: true });
  for (let bit = 0; bit < 8 * bytes.length; bit++) {
    const flipped = Buffer.from(bytes);
    flipped[bit >> 3] ^= 1 << (bit & 7);
    const parsed = parseCheckedJson(flipped.toString());
    if (parsed?.checked) expect(parsed.fields).toEqual(fields);
  }
});
