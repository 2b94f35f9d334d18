/**
 * The statements that apply a group of batches in one transaction. Every key that the batches name
 * is held until the commit: a row by a lock, and an absent key by a row that is inserted, and deleted
 * again if no batch puts it. So the conditions all hold at the moment when the last key is taken.
 */
import { type Batch, type Condition, type MetadataError, RANGE_BYTES } from "../store.js";
import { byteArray } from "./byte-arrays.js";
import { decodeDeferred, encodeDeferred } from "./deferred.js";
import { Draft, keyOf, nameOf } from "./draft.js";
import { Conflict, type Session } from "./server-link.js";

const NOTHING = Buffer.alloc(0);
/** One transaction settles at most this many rows, and stops once they hold RANGE_BYTES. */
const SETTLED_ROWS = 1000;

const LOCK = `
  SELECT key, CASE WHEN key = ANY($2::bytea[]) THEN value ELSE ''::bytea END AS value
  FROM regrow_entries WHERE key = ANY($1::bytea[]) ORDER BY key`;

const READ_DEFERRED = `
  SELECT place, batches, changes, upto FROM (
    SELECT place, batches, changes, sum(octet_length(changes)) OVER (ORDER BY place) AS upto
    FROM (SELECT place, batches, changes FROM regrow_deferred ORDER BY place LIMIT ${SETTLED_ROWS}) AS page
  ) AS counted WHERE upto - octet_length(changes) < ${RANGE_BYTES} ORDER BY place`;

/** A key that was taken to be absent, and that another transaction has put, is not written. */
const WRITE = `
  INSERT INTO regrow_entries (key, value)
  SELECT key, value FROM unnest($1::bytea[], $2::bytea[]) AS given (key, value)
  ON CONFLICT (key) DO UPDATE SET value = excluded.value WHERE excluded.key = ANY($3::bytea[])`;

/**
 * The place is drawn while all keys are held, so a transaction's comes after that of each one whose
 * changes it saw or overwrote. Gives the ranges that hold a key which this transaction did not insert.
 */
const FINISH = `
  WITH receipt AS (UPDATE regrow_writers SET attempt = $2 WHERE id = $1 RETURNING 1),
  deleted AS (DELETE FROM regrow_entries WHERE key = ANY($3::bytea[]) RETURNING 1),
  postponed AS (
    INSERT INTO regrow_deferred (place, batches, changes)
    SELECT nextval('regrow_order'), $4::bigint, $5::bytea WHERE $4::bigint > 0 RETURNING 1)
  SELECT number FROM unnest($6::bytea[], $7::bytea[]) WITH ORDINALITY AS claimed (low, high, number),
  LATERAL (
    SELECT key FROM regrow_entries WHERE key >= low AND key < high AND key <> ALL($8::bytea[])
    ORDER BY key LIMIT 1) AS occupant`;

const SETTLE = `
  WITH settled AS (DELETE FROM regrow_deferred WHERE place = ANY($1::bigint[]) RETURNING 1)
  UPDATE regrow_state SET value = value + $2 WHERE name = 'sequence'`;

const keyArray = (names: readonly string[]): Buffer => byteArray(names.map(keyOf));

export interface Group {
  readonly batches: readonly Batch[];
  /** Deferred changes are applied first. The caller holds the sequence's row. */
  readonly settles: boolean;
  readonly receipt: { readonly writerId: string; readonly attempt: number };
  /** The range conditions that an attempt has found to fail. */
  readonly occupied: Set<Condition>;
}

export interface Applied {
  /** Absent if too much was deferred for one transaction, which then applies no batch. */
  readonly outcomes?: (boolean | MetadataError)[];
  /** How many batches it settled. */
  readonly settled: number;
}

/** Runs in a transaction that the caller begins and commits. */
export async function applyGroup(session: Session, group: Group): Promise<Applied> {
  const draft = new Draft(group.batches);
  await lock(session, draft, [...draft.exclusive], "UPDATE");
  await lock(session, draft, [...draft.shared], "SHARE");
  const { settled, more } = group.settles
    ? await settle(session, draft)
    : { settled: 0, more: false };
  const outcomes = more ? undefined : group.batches.map((one) => draft.apply(one, group.occupied));
  const absent = [...draft.stored].filter(([, value]) => !value).map(([name]) => name);
  await write(session, draft, absent);
  await finish(session, draft, absent, group);
  return { outcomes, settled };
}

async function lock(
  session: Session,
  { stored, read }: Draft,
  names: readonly string[],
  mode: "UPDATE" | "SHARE",
): Promise<void> {
  if (names.length === 0) return;
  const keys = [keyArray(names), keyArray(names.filter((name) => read.has(name)))];
  const { rows } = await session.query<{ key: Buffer; value: Buffer }>(`${LOCK} FOR ${mode}`, keys);
  for (const name of names) stored.set(name, undefined);
  for (const { key, value } of rows) stored.set(nameOf(key), value);
}

async function settle(session: Session, draft: Draft): Promise<{ settled: number; more: boolean }> {
  type Row = { place: string; batches: string; changes: Buffer; upto: string };
  const { rows } = await session.query<Row>(READ_DEFERRED);
  if (rows.length === 0) return { settled: 0, more: false };
  const changes = rows.flatMap((row) => [...decodeDeferred(row.changes)]);
  const names = [...new Set(changes.map(({ key }) => nameOf(key)))];
  for (const name of names) draft.read.add(name);
  await lock(session, draft, names, "UPDATE");
  draft.settle(changes);
  const settled = rows.reduce((sum, { batches }) => sum + Number(batches), 0);
  await session.query(SETTLE, [rows.map(({ place }) => place), settled]);
  const more = rows.length === SETTLED_ROWS || Number(rows[rows.length - 1].upto) >= RANGE_BYTES;
  return { settled, more };
}

async function write(
  session: Session,
  { staged, stored }: Draft,
  absent: readonly string[],
): Promise<void> {
  const put = [...staged].filter(([, value]) => value).map(([name]) => name);
  // In order, so that two transactions cannot each wait for a key of the other's.
  const names = [...new Set([...put, ...absent])].sort();
  if (names.length === 0) return;
  const { rowCount } = await session.query(WRITE, [
    keyArray(names),
    byteArray(names.map((name) => staged.get(name) ?? NOTHING)),
    keyArray(put.filter((name) => stored.get(name) || !stored.has(name))),
  ]);
  if (rowCount !== names.length) throw new Conflict("another batch put one of the keys first");
}

async function finish(
  session: Session,
  draft: Draft,
  absent: readonly string[],
  { receipt, occupied }: Group,
): Promise<void> {
  const { staged, ranges } = draft;
  const deleted = [...new Set([...absent, ...staged.keys()])].filter((name) => !staged.get(name));
  const bounds = ranges.map(({ start, end }) => [nameOf(start), nameOf(end)]);
  const own = absent.filter((name) => bounds.some(([low, high]) => name >= low && name < high));
  const { rows } = await session.query<{ number: string }>(FINISH, [
    ...[receipt.writerId, receipt.attempt, keyArray(deleted)],
    ...[draft.applied, encodeDeferred(draft.deferred)],
    ...[
      keyArray(bounds.map(([low]) => low)),
      keyArray(bounds.map(([, high]) => high)),
      keyArray(own),
    ],
  ]);
  for (const { number } of rows) occupied.add(ranges[Number(number) - 1]);
  if (rows.length > 0) throw new Conflict("a range is not empty");
}
