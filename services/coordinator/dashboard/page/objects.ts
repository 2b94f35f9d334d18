/** Browsing buckets, and where an object's chunks are. */
import type { BucketView, ChunkMap, Folder, SegmentView } from "./answers.js";
import { byId, type Child, el, show } from "./dom.js";
import { addressOf, currentPlace, link, type Place, placeOf } from "./place.js";
import { ask } from "./session.js";
import { count, size } from "./wording.js";

export function watchObjects(): void {
  byId("find").addEventListener("submit", (event) => {
    event.preventDefault();
    const [bucket, ...path] = byId<HTMLInputElement>("object-name").value.split("/");
    location.hash = addressOf(placeOf(bucket.trim(), path.join("/")));
  });
  addEventListener("hashchange", async () => {
    await refreshObjects();
    byId(currentPlace().key ? "chunks" : "browser").focus();
  });
}

export async function refreshObjects(): Promise<void> {
  const [hash, place] = [location.hash, currentPlace()];
  const explain = ({ message }: Error): Child[] => [el("p", "empty", el("bdi", {}, message))];
  const [entries, chunks] = await Promise.all([
    (place.bucket ? folder(place) : buckets()).catch(explain),
    place.key
      ? chunkMap(place).catch(explain)
      : [el("p", "empty", "Choose an object to see which nodes hold its chunks.")],
  ]);
  if (hash !== location.hash) return;
  show("browser", trail(place), ...entries);
  show("chunks", ...chunks);
}

function trail({ bucket, prefix }: Place): Element {
  const names = prefix.split("/").slice(0, -1);
  const steps = [
    link({}, "Buckets"),
    ...(bucket ? [link({ bucket }, bucket)] : []),
    ...names.map((name, i) =>
      link({ bucket, prefix: `${names.slice(0, i + 1).join("/")}/` }, name),
    ),
  ];
  return el("p", "trail quiet", ...steps.flatMap((step, i) => [i > 0 && " / ", step]));
}

function entry(place: Partial<Place>, name: string, note: string): Element {
  const href = addressOf(place);
  const attributes = { class: "entry", href, "aria-current": String(href === location.hash) };
  return el("li", {}, el("a", attributes, el("bdi", {}, name), el("span", "quiet", note)));
}

function entryList(entries: Element[], ifNone: string): Child[] {
  return [entries.length > 0 ? el("ul", "entries", ...entries) : el("p", "empty", ifNone)];
}

async function buckets(): Promise<Child[]> {
  const entries = (await ask<BucketView[]>("buckets")).map(({ name, objects, bytes }) =>
    entry({ bucket: name }, name, `${count(objects, "object")}, ${size(bytes)}`),
  );
  return entryList(entries, "There is no bucket to show.");
}

async function folder({ bucket, prefix, after }: Place): Promise<Child[]> {
  const { folders, objects, next } = await ask<Folder>("objects", { bucket, prefix, after });
  const entries = [
    ...folders.map((name) => entry({ bucket, prefix: name }, name.slice(prefix.length), "folder")),
    ...objects.map(({ key, size: bytes }) =>
      entry({ bucket, prefix, after, key }, key.slice(prefix.length) || key, size(bytes)),
    ),
  ];
  if (next) entries.push(entry({ bucket, prefix, after: next }, "Next page →", ""));
  return entryList(entries, "There is nothing here.");
}

async function chunkMap(place: Place): Promise<Child[]> {
  const { bucket, key, offset } = place;
  const map = await ask<ChunkMap>("chunks", { bucket, key, offset });
  const last = map.segments.at(-1);
  const end = last ? last.offset + last.dataBytes : map.size;
  return [
    el("h3", {}, el("bdi", {}, `${bucket}/${key}`), " ", el("span", "pill", size(map.size))),
    map.size === 0 && el("p", "quiet", "An empty object has no chunks."),
    ...map.segments.map(segmentRow),
    end < map.size && link({ ...place, offset: String(end) }, "Next segments →"),
  ];
}

function segmentRow({ offset, dataBytes, packBytes, code, chunks }: SegmentView): Element {
  const what = packBytes
    ? `${size(dataBytes)} in a pack of ${size(packBytes)} `
    : `Segment of ${size(dataBytes)} at ${size(offset)} `;
  const items = chunks.map(({ node, bytes, doubtful }, index) => {
    const [tone, note] = !node
      ? ["critical", "missing"]
      : doubtful
        ? ["warning", "in doubt"]
        : ["good", size(bytes)];
    return el(
      "li",
      `chunk ${tone}`,
      el("span", "quiet", `#${index} · ${note}`),
      el("span", "mono", node || "no node"),
    );
  });
  return el(
    "div",
    {},
    el("p", "quiet", what, el("code", {}, code)),
    el("ul", "chunk-row", ...items),
  );
}
