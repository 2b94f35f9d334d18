/** A policy's patterns: `*` is any text, `?` any character, and `${aws:username}` the caller's key id. */
import { requireArgument } from "../errors/index.js";
import { quote } from "../protocol/index.js";

/** Matching takes up to the product of the two lengths. */
const MAX_PATTERN_LENGTH = 1200;

const ANY = 0;
const ONE = 1;
const USER = 2;

type Token = string | typeof ANY | typeof ONE | typeof USER;
export type Pattern = readonly Token[];

/** Without `wildcards`, only variables stand for something else. */
export function parsePattern(text: string, wildcards = true): Pattern {
  requireArgument(
    text.length <= MAX_PATTERN_LENGTH,
    `a name or a value has at most ${MAX_PATTERN_LENGTH} characters`,
  );
  return (text.match(/\$\{[^}]*\}|./gsu) ?? []).map((token) => {
    if (wildcards && (token === "*" || token === "?")) return token === "*" ? ANY : ONE;
    if (!token.startsWith("${")) return token;
    if (/^\$\{[*?$]\}$/.test(token)) return token[2];
    requireArgument(
      /^\$\{aws:user(name|id)\}$/i.test(token),
      `the variable ${quote(token)} is not implemented`,
    );
    return USER;
  });
}

export function isFixed(pattern: Pattern): boolean {
  return pattern.every((token) => typeof token === "string");
}

/** A pattern with a variable matches nothing for a caller who has no key. */
export function matches(pattern: Pattern, text: string, user?: string): boolean {
  const tokens = filled(pattern, user);
  if (!tokens) return false;
  const characters = [...text];
  let [i, star, resume] = [0, -1, 0];
  for (let j = 0; j < characters.length; ) {
    if (tokens[i] === ANY) [star, resume] = [i++, j];
    else if (tokens[i] === ONE || tokens[i] === characters[j]) [i, j] = [i + 1, j + 1];
    else if (star >= 0) [i, j] = [star + 1, ++resume];
    else return false;
  }
  return tokens.slice(i).every((token) => token === ANY);
}

/** Whether it matches every longer text that starts so; undefined if it may match only some. */
export function matchesAllAfter(
  pattern: Pattern,
  start: string,
  user?: string,
): boolean | undefined {
  const tokens = filled(pattern, user);
  if (!tokens) return false;
  if (tokens.at(-1) === ANY && matches(tokens, start)) return true;
  for (const [i, character] of [...start].entries()) {
    if (tokens[i] === ANY) return undefined;
    if (tokens[i] !== ONE && tokens[i] !== character) return false;
  }
  return tokens.length > start.length ? undefined : false;
}

function filled(pattern: Pattern, user: string | undefined): Pattern | undefined {
  if (!pattern.includes(USER)) return pattern;
  return user === undefined
    ? undefined
    : pattern.flatMap((token): Token[] => (token === USER ? [...user] : [token]));
}
