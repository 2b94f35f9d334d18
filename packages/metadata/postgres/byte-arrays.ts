const BYTEA = 17;
const HEADER_BYTES = 20;

/** A `bytea[]` parameter in PostgreSQL's binary form. As text it would be twice as long, and parsed. */
export function byteArray(items: readonly Buffer[]): Buffer {
  const bytes = items.reduce((sum, item) => sum + 4 + item.length, HEADER_BYTES);
  const array = Buffer.allocUnsafe(bytes);
  // The dimensions, whether it has nulls, the type, the length, and the first index.
  const header = items.length > 0 ? [1, 0, BYTEA, items.length, 1] : [0, 0, BYTEA];
  let at = 0;
  for (const number of header) at = array.writeInt32BE(number, at);
  for (const item of items) {
    at = array.writeInt32BE(item.length, at);
    at += item.copy(array, at);
  }
  return array.subarray(0, at);
}
