/**
 * Reads the XML of S3 requests in one pass. There is no document type, so no entity beyond XML's
 * own five. Text is never trimmed and line ends are kept, since either could name another key.
 * The libraries do not allow that: sax and saxes refuse a reference to a control character, which a key
 * may have, and saxes changes line ends.
 */
import { isUtf8 } from "node:buffer";
import { S3Error } from "../errors.js";

const MAX_DEPTH = 8;
/** Enough for 10,000 parts with every field that a client may repeat. */
const MAX_ELEMENTS = 100_000;

const NAME = "[A-Za-z_][\\w.:-]{0,63}";
const ATTRIBUTE = `\\s+${NAME}\\s*=\\s*(?:"[^"<]*"|'[^'<]*')`;
const OPENING = new RegExp(`<(${NAME})(?:${ATTRIBUTE}){0,16}\\s*(/?)>`, "y");
const CLOSING = new RegExp(`</(${NAME})\\s*>`, "y");
const SECTIONS = [
  { start: "<![CDATA[", end: "]]>", isText: true },
  { start: "<!--", end: "-->", isText: false },
  { start: "<?", end: "?>", isText: false },
];
const ENTITIES = new Map(Object.entries({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" }));

export function malformed(why: string): S3Error {
  return new S3Error("MalformedXML", `the XML is not well formed, or not as S3 expects: ${why}`);
}

export class Element {
  readonly tag: string;
  /** Without its namespace prefix. */
  readonly name: string;
  readonly children: Element[] = [];
  text = "";

  constructor(tag: string) {
    this.tag = tag;
    this.name = tag.slice(tag.indexOf(":") + 1);
  }

  all(name: string): Element[] {
    return this.children.filter((child) => child.name === name);
  }

  one(name: string): Element | undefined {
    const found = this.all(name);
    if (found.length > 1) throw malformed(`${this.name} has more than one ${name}`);
    return found[0];
  }

  textOf(name: string): string | undefined {
    const child = this.one(name);
    if (child?.children.length) throw malformed(`${name} must hold only text`);
    return child?.text;
  }

  /** The trimmed text of a child, which must match if the child is there. */
  matching(name: string, pattern: RegExp): string | undefined {
    const text = this.textOf(name)?.trim();
    if (text === undefined || pattern.test(text)) return text;
    throw malformed(`${name} has no such value`);
  }

  flag(name: string): boolean {
    return this.matching(name, /^(true|false)$/i)?.toLowerCase() === "true";
  }

  integer(name: string): number | undefined {
    const text = this.matching(name, /^-?\d{1,15}$/);
    return text === undefined ? undefined : Number(text);
  }

  /** Refuses any other child, so that none is silently ignored. */
  only(...names: string[]): this {
    const other = this.children.find(({ name }) => !names.includes(name));
    if (other) throw malformed(`${this.name} cannot have ${other.name}`);
    return this;
  }
}

export function parseXml(bytes: Buffer, rootName: string): Element {
  if (!isUtf8(bytes)) throw malformed("it is not UTF-8");
  const source = bytes.toString();
  const document = new Element("");
  const open = [document];
  for (let at = 0, count = 0; at < source.length; ) {
    const parent = open[open.length - 1];
    if (source[at] !== "<") {
      const next = source.indexOf("<", at);
      const end = next < 0 ? source.length : next;
      parent.text += decodeText(source.slice(at, end));
      at = end;
    } else if (source[at + 1] === "!" || source[at + 1] === "?") {
      at = readSection(source, at, parent);
    } else if (source[at + 1] === "/") {
      const [whole, tag] = matchAt(CLOSING, source, at);
      if (tag !== open.pop()?.tag) throw malformed(`${tag} is closed but not open`);
      at += whole.length;
    } else {
      const [whole, tag, empty] = matchAt(OPENING, source, at);
      if (++count > MAX_ELEMENTS) throw malformed(`it has over ${MAX_ELEMENTS} elements`);
      if (open.length > MAX_DEPTH) throw malformed(`it is over ${MAX_DEPTH} elements deep`);
      const child = new Element(tag);
      parent.children.push(child);
      if (!empty) open.push(child);
      at += whole.length;
    }
  }
  if (open.length > 1) throw malformed("it ends inside an element");
  const [root, second] = document.children;
  if (root?.name !== rootName || second || document.text.trim() !== "")
    throw malformed(`it must be one ${rootName} element`);
  return root;
}

function matchAt(pattern: RegExp, source: string, at: number): RegExpExecArray {
  pattern.lastIndex = at;
  const match = pattern.exec(source);
  if (!match) throw malformed(`there is a bad tag at character ${at}`);
  return match;
}

function readSection(source: string, at: number, parent: Element): number {
  const section = SECTIONS.find(({ start }) => source.startsWith(start, at));
  if (!section) throw malformed("document types and entities are not allowed");
  const start = at + section.start.length;
  const end = source.indexOf(section.end, start);
  if (end < 0) throw malformed(`${section.start} is not closed`);
  if (section.isText) parent.text += source.slice(start, end);
  return end + section.end.length;
}

function decodeText(text: string): string {
  return text.replace(/&(?:(\w{1,4});|#(\d{1,7}|x[\da-fA-F]{1,6});)?/g, (_, name, number) => {
    const named = ENTITIES.get(name);
    if (named) return named;
    const point = number ? Number(`0${number}`) : Number.NaN;
    if (!(point <= 0x10ffff) || (point >= 0xd800 && point <= 0xdfff))
      throw malformed("it has an unknown entity or character");
    return String.fromCodePoint(point);
  });
}
