// Looks at the journal's progress in the metadata store itself.
import { built, eventually } from "./product.mjs";

const records = built("protocol").messageCodec("JournalRecord");

/**
 * Resolves to the journal's record, once a majority of the keepers have every change so far, and
 * `accepts` the keepers' ids.
 */
export async function untilHeld(location, accepts = () => true) {
  const store = await built("metadata").openMetadata(location);
  const isHeld = async () => {
    const [record, end] = await store.get([Buffer.from("!journal"), Buffer.from("+")]);
    const journal = records.decode(record);
    return journal.heldThrough >= Number(end.toString()) && accepts(journal.keepers) && journal;
  };
  return eventually(isHeld).finally(() => store.close());
}
