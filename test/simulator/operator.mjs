// Reads the status every so often, checks that it is true, and does what it asks for.
import { expected } from "./workload.mjs";
import { world } from "./world.mjs";

const LOOK_EVERY_MS = 2000;

export class Operator {
  /** The ids of nodes whose disks were replaced. */
  goneIds = new Set();
  /** Whether a recovery must wait, because a disk that it would trust has been tampered with. */
  waitsToRecover = () => false;
  status;
  #admin;
  #census;
  #expectations = new Set();
  #blinds = 0;
  #clearSinceMs = 0;

  constructor(admin, census) {
    this.#admin = admin;
    this.#census = census;
  }

  /** While `lasting` goes on, from `afterMs` into it, each status must be one that `shows` accepts. */
  async expect({ what, afterMs, shows }, lasting) {
    const expectation = { what, afterMs, shows, sinceMs: world.nowMs };
    this.#expectations.add(expectation);
    await lasting;
    this.#expectations.delete(expectation);
  }

  /** While `lasting` goes on, the coordinators cannot be expected to know of other faults. */
  async blinded(lasting) {
    this.#blinds++;
    await lasting;
    this.#blinds--;
    this.#clearSinceMs = world.nowMs;
  }

  async run() {
    for (;;) {
      await world.sleep(world.random.between(0.5, 1) * LOOK_EVERY_MS);
      const askedAtMs = world.nowMs;
      const status = await this.#admin.status().catch((error) => void expected(error));
      this.status = status;
      if (!status) continue;
      this.#check(status, askedAtMs);
      await this.#act(status).catch((error) => world.note(`fails: ${expected(error).message}`));
    }
  }

  #check(status, askedAtMs) {
    const { headline } = status.verdict;
    const told = [headline, ...status.troubles.map(({ text }) => text)].join("; ");
    world.note(`status: ${told}`);
    if (status.needsRecovery && !this.#census.inDoubt) {
      throw new Error(`a sound store is fenced: ${status.needsRecovery}`);
    }
    if (this.#blinds > 0 || this.#census.inDoubt) return;
    for (const { what, afterMs, shows, sinceMs } of this.#expectations) {
      const due = askedAtMs >= Math.max(sinceMs, this.#clearSinceMs) + afterMs;
      if (due && !shows(status)) throw new Error(`the status hides that ${what}: ${told}`);
    }
  }

  async #act({ needsRecovery, repair, nodes }) {
    const admin = this.#admin;
    if (needsRecovery) {
      if (this.waitsToRecover()) return;
      await this.blinded(admin.recover(false).catch((e) => world.note(expected(e).message)));
    }
    if (repair?.held) await admin.approveRepair();
    for (const { id } of nodes.filter(
      ({ id, state }) => state === "dead" && this.goneIds.has(id),
    )) {
      await admin.setNodeDuty(id, "REMOVED");
    }
  }
}

export function names(kind, word = "") {
  return ({ troubles }) =>
    troubles.some((trouble) => trouble.kind === kind && trouble.text.includes(word));
}

export function isNotUp(nodeId) {
  return ({ nodes, verdict }) => {
    const node = nodes.find(({ id }) => id === nodeId);
    const safe = verdict.headline === "Your data is safe";
    return !node || (node.state !== "up" && !(safe && node.chunks > 0));
  };
}
