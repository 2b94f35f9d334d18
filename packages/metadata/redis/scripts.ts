import { createHash } from "node:crypto";
import { MAX_CALL_BYTES } from "../limits.js";
import { APPEND_DIGITS, type Batch, RANGE_BYTES } from "../store.js";
import type { Argument } from "./connection.js";

export const LAYOUT = 1;
export const DATA_KEYS = ["regrow:state", "regrow:keys", "regrow:values"];
export const RECEIPTS_PREFIX = "regrow:receipts:";
/** Far longer than any call's deadline; it only clears up after a process that has gone. */
const RECEIPTS_TTL_SECONDS = 24 * 60 * 60;

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** Every script answers `[status, sequence, payload]`. */
export type Status =
  | "ok"
  | "conflict"
  | "layout"
  | "damaged"
  | "rolled-back"
  | "superseded"
  | "too-large"
  | "not-a-counter"
  | "overflow";

// Eviction or a stray DEL takes whole Redis keys, so three counts that agree show that none is gone.
const PRELUDE = `
local state, keys, values = KEYS[1], KEYS[2], KEYS[3]
local header = redis.call('HMGET', state, 'layout', 'sequence', 'count')
if header[1] and header[1] ~= '${LAYOUT}' then return {'layout', 0, header[1]} end
local sequence, count = tonumber(header[2] or 0), tonumber(header[3] or 0)
if redis.call('ZCARD', keys) ~= count or redis.call('HLEN', values) ~= count then
  return {'damaged', sequence}
end

local function between(from, to, limit)
  return redis.call('ZRANGEBYLEX', keys, '[' .. from, '(' .. to, 'LIMIT', 0, limit)
end
`;

function script(body: string): Script {
  const source = PRELUDE + body;
  return { source, sha: createHash("sha1").update(source).digest("hex") };
}

export const GET = script(`
local found, bytes = {}, 0
for i, key in ipairs(ARGV) do
  found[i] = redis.call('HGET', values, key)
  if found[i] then bytes = bytes + #found[i] end
  if bytes > ${MAX_CALL_BYTES} then return {'too-large', sequence} end
end
return {'ok', sequence, found}
`);

export const RANGE = script(`
local wanted, found, bytes = {}, {}, 0
for i, key in ipairs(between(ARGV[1], ARGV[2], ARGV[3])) do
  wanted[i], found[i] = key, redis.call('HGET', values, key)
  bytes = bytes + #found[i]
  if bytes >= ${RANGE_BYTES} then break end
end
return {'ok', sequence, {wanted, found}}
`);

/**
 * Takes the connection's number, the batch's number, the oldest batch that may still be resent, the
 * least sequence to accept, and then `encodeBatch`. Redis cannot roll a script back, so every change
 * is worked out before the first is written.
 */
export const COMMIT = script(`
local receipts = KEYS[4]
local connection, batch, oldest, floor = tonumber(ARGV[1]), ARGV[2], ARGV[3], tonumber(ARGV[4])

-- A copy delayed on an abandoned connection must not apply after its resend was told "conflict".
if connection < -tonumber(redis.call('ZSCORE', receipts, 'connection') or 0) then
  return {'superseded', sequence}
end
-- Redis refuses a script for lack of memory only at its first write, and never at an EXPIRE. So
-- the first write is a harmless one, and for an essential batch one that cannot be refused.
if ARGV[5] == 'essential' then redis.call('EXPIRE', receipts, ${RECEIPTS_TTL_SECONDS}) end
-- This also makes a batch without changes wait for an fsync.
redis.call('ZADD', receipts, -connection, 'connection')
redis.call('EXPIRE', receipts, ${RECEIPTS_TTL_SECONDS})
redis.call('ZREMRANGEBYSCORE', receipts, 0, '(' .. oldest)
if redis.call('ZSCORE', receipts, batch) then return {'ok', sequence} end
if sequence < floor then return {'rolled-back', sequence} end

local function safe(number) return math.abs(number) <= ${Number.MAX_SAFE_INTEGER} end
-- tostring keeps only 14 digits.
local function decimal(number) return string.format('%.0f', number) end

local staged, order = {}, {}
local function stage(key, value)
  if staged[key] == nil then order[#order + 1] = key end
  staged[key] = value
end

for i = 6, #ARGV, 3 do
  local kind, key, operand = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  if kind == 'equals' then
    if redis.call('HGET', values, key) ~= operand then return {'conflict', sequence} end
  elseif kind == 'absent' then
    if redis.call('HEXISTS', values, key) == 1 then return {'conflict', sequence} end
  elseif kind == 'empty' then
    if #between(key, operand, 1) > 0 then return {'conflict', sequence} end
  elseif kind == 'put' then
    stage(key, operand)
  elseif kind == 'delete' then
    stage(key, false)
  else
    local text = staged[key]
    if text == nil then text = redis.call('HGET', values, key) end
    text = text or '0'
    if not (text == '0' or string.find(text, '^%-?[1-9]%d*$')) or not safe(tonumber(text)) then
      return {'not-a-counter', sequence}
    end
    local sum = tonumber(text) + (kind == 'add' and tonumber(operand) or 1)
    if not safe(sum) then return {'overflow', sequence} end
    stage(key, sum ~= 0 and decimal(sum))
    if kind == 'append' then stage(key .. string.format('%0${APPEND_DIGITS}.0f', sum), operand) end
  end
end
if #order == 0 then return {'ok', sequence} end

for _, key in ipairs(order) do
  if staged[key] then
    if redis.call('HSET', values, key, staged[key]) == 1 then
      redis.call('ZADD', keys, 0, key)
      count = count + 1
    end
  elseif redis.call('HDEL', values, key) == 1 then
    redis.call('ZREM', keys, key)
    count = count - 1
  end
end
sequence = sequence + 1
redis.call('HSET', state, 'layout', ${LAYOUT}, 'sequence', decimal(sequence), 'count', decimal(count))
redis.call('ZADD', receipts, batch, batch)
return {'ok', sequence}
`);

export const SCRIPTS = [GET, RANGE, COMMIT];

/** Whether it is essential, then three arguments for each condition, and three for each change. */
export function encodeBatch({ conditions, changes, essential }: Batch): Argument[] {
  const encoded: Argument[] = [essential ? "essential" : ""];
  for (const condition of conditions) {
    if (condition.kind === "empty") encoded.push("empty", condition.start, condition.end);
    else if (condition.value === undefined) encoded.push("absent", condition.key, "");
    else encoded.push("equals", condition.key, condition.value);
  }
  for (const change of changes) {
    if (change.kind === "delete") encoded.push("delete", change.key, "");
    else if (change.kind === "add") encoded.push("add", change.key, change.amount);
    else encoded.push(change.kind, change.key, change.value);
  }
  return encoded;
}
