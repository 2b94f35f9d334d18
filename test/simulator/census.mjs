// Compares the store's records with the files on the disks, without asking the product.
import { world } from "./world.mjs";

const isLive = (segment) => segment?.seal && !segment.retired;
const nameOf = (segment, { index, id }) => `${segment.id}.${index}.${id}`;

export class Census {
  onRecovered = () => {};
  #doubted;
  #product;
  #cluster;
  #segments = new Map();
  /** Records that were replaced at a position, and that a recovery could bring back until it is held. */
  #replaced = [];

  constructor(product, cluster) {
    this.#product = product;
    this.#cluster = cluster;
    world.store.onChange = (key) => {
      if (key.startsWith("s/")) this.#note(key);
      else if (key === "!cluster" && this.inDoubt) this.#noteCluster();
    };
    for (const machine of cluster.nodes) machine.onUnlink = (name) => this.#judge(machine, name);
  }

  record(table, id = "") {
    const { prefix, codec } = this.#product.tables[table];
    const bytes = world.store.values.get(prefix + id);
    return bytes && codec.decode(bytes);
  }

  /** The store has been lost or rolled back, and not yet recovered. */
  get inDoubt() {
    return this.#doubted !== undefined;
  }

  get position() {
    return world.store.count("+");
  }

  /** The cluster says that the changes up to here survive the loss of the store. */
  get held() {
    return this.record("Journal")?.heldThrough ?? 0;
  }

  /** The store is about to be replaced. */
  doubt() {
    this.#doubted = { ...this.record("Cluster"), segments: new Map(this.#segments) };
  }

  /** Whether every segment could still be decoded if the machine had this disk in place of its own. */
  survives(machine, disk) {
    if (this.inDoubt) return false;
    const disks = this.#cluster.nodes.map((each) => (each === machine ? disk : each.disk));
    return [...this.#segments.values(), ...this.#recent()].every((segment) => {
      if (segment.retired) return true;
      const chunks = segment.seal ? segment.chunks : [...segment.chunks, ...segment.reserved];
      const on = (some) => chunks.filter((chunk) => some.some((d) => isIntact(d, segment, chunk)));
      const [before, after] = [on([machine.disk]), on([disk])];
      if (before.length === after.length) return true;
      const left = new Set(on(disks).map(({ index }) => index));
      return this.#product.resolveCode(segment.layout.code).margin([...left]) >= 0;
    });
  }

  /** What keeps the disks from being as they should be at rest, if anything does. */
  disorder(spec) {
    const { nodes } = this.#cluster;
    const { n, k } = this.#product.resolveCode(spec);
    const expected = new Set();
    const pieces = this.#pieces();
    const extents = [...this.#extentsInUse(), ...pieces];
    for (const segment of this.#segments.values()) {
      const label = `segment ${segment.id} of ${segment.key}`;
      const users = extents.filter(({ segmentId }) => segmentId === segment.id);
      if (users.length === 0 || !isLive(segment)) return `${label} is neither in use nor gone`;
      const isPiece = pieces.includes(users[0]);
      const untidy = segment.key === "" && !isPiece && this.#disorderOfPack(segment, users);
      if (untidy) return untidy;
      // Small segments are stored under Reed-Solomon, whatever the bucket's code.
      const code = this.#product.resolveCode(segment.layout.code);
      if (!isPiece && (code.n !== n || code.k !== k)) return `${label} is still in ${code.spec}`;
      const holders = nodes.filter(({ nodeId, disk }) =>
        segment.chunks.some((chunk) => chunk.nodeId === nodeId && isIntact(disk, segment, chunk)),
      );
      if (holders.length !== code.n) return `${label} has intact chunks on ${holders.length} nodes`;
      for (const chunk of segment.chunks) expected.add(nameOf(segment, chunk));
    }
    for (const { name, disk } of nodes) {
      for (const [path, file] of disk.files()) {
        if (path === "journal" && file.rotten) return `the journal of ${name} is rotten`;
        const stray = path.startsWith("chunks/") && !expected.has(path.split("/")[2]);
        if (stray) return `${name} has ${path}, which no segment needs`;
      }
    }
    return this.held < this.position ? "the journal is behind" : undefined;
  }

  /** Of the journal. */
  #pieces() {
    const records = (table, prefix) =>
      world.store
        .between(`${prefix}/`, `${prefix}0`)
        .map((key) => this.record(table, key.slice(2)));
    return [...records("Ranges", "R"), ...records("Logs", "A")].flatMap(({ piece }) => piece ?? []);
  }

  #extentsInUse() {
    const { store } = world;
    return store.between("o/", "o0").flatMap((key) => {
      const { contentId, sourceId, size, folded } = this.record("Objects", key.slice(2));
      if (folded) {
        return {
          segmentId: folded.segmentId.toString("hex"),
          slice: { start: folded.start, size },
        };
      }
      const prefix = `e/${sourceId || contentId}`;
      return store
        .between(`${prefix}/`, `${prefix}0`)
        .map((e) => this.record("Extents", e.slice(2)));
    });
  }

  #disorderOfPack({ id, layout }, users) {
    const slices = new Map(users.map(({ slice }) => [slice.start, slice.size]));
    const usedBytes = [...slices.values()].reduce((sum, size) => sum + size, 0);
    const { liveBytes } = this.record("Packs", id);
    if (liveBytes !== usedBytes) return `pack ${id} counts ${liveBytes} live bytes of ${usedBytes}`;
    return usedBytes < layout.dataBytes && `pack ${id} keeps dead bytes`;
  }

  #noteCluster() {
    const { id, epoch, fence } = this.record("Cluster");
    if (fence || id !== this.#doubted.id || epoch <= this.#doubted.epoch) return;
    this.#segments.clear();
    for (const key of world.store.between("s/", "s0")) this.#note(key);
    [this.#replaced, this.#doubted] = [[], undefined];
    this.onRecovered();
  }

  #note(key) {
    const id = key.slice(2);
    const [before, after] = [this.#segments.get(id), this.record("Segments", id)];
    if (isLive(before)) this.#replaced.push({ segment: before, position: this.position });
    if (after) this.#segments.set(id, after);
    else this.#segments.delete(id);
  }

  #recent() {
    const { held } = this;
    this.#replaced = this.#replaced.filter(({ position }) => position > held);
    return this.#replaced.map(({ segment }) => segment);
  }

  #judge(machine, name) {
    const names = (segment) =>
      isLive(segment) &&
      segment.chunks.some((chunk) => !chunk.damaged && nameOf(segment, chunk) === name);
    if (names((this.#doubted?.segments ?? this.#segments).get(name.split(".")[0]))) {
      world.stop(new Error(`${machine.name} removes chunk ${name}, which is in use`));
    } else if (!this.inDoubt && !machine.wasFull && this.#recent().some(names)) {
      world.stop(new Error(`${machine.name} deletes chunk ${name}, which a recovery could need`));
    }
  }
}

function isIntact(disk, segment, chunk) {
  const name = nameOf(segment, chunk);
  const file = disk.find(["chunks", name.slice(0, 2), name]) ?? disk.find(["aside", name]);
  return file !== undefined && !file.rotten;
}
