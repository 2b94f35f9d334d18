export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';
const NAMESPACE = "http://s3.amazonaws.com/doc/2006-03-01/";

type Value = string | number | boolean | undefined | Fields | readonly Value[];

/** Child elements in order. An array repeats its element, and a name with "@" is an attribute. "#xml" is taken as it is. */
export interface Fields {
  readonly [name: string]: Value;
}

const ENTITIES: Readonly<Record<string, string>> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
};

/** XML 1.0 cannot hold most control characters. S3 writes references to them all the same. */
function escapeText(text: string): string {
  return text.replace(
    /[&<>"\p{Cc}\ufffe\uffff]/gu,
    (character) => ENTITIES[character] ?? `&#x${character.charCodeAt(0).toString(16)};`,
  );
}

export function element(name: string, value: Value): string {
  if (value === undefined) return "";
  if (typeof value !== "object") return `<${name}>${escapeText(String(value))}</${name}>`;
  if (Array.isArray(value)) return value.map((item) => element(name, item)).join("");
  let [attributes, content] = ["", ""];
  for (const [child, inner] of Object.entries(value)) {
    if (child === "#text") content += escapeText(String(inner));
    else if (child === "#xml") content += inner;
    else if (child.startsWith("@")) attributes += ` ${child.slice(1)}="${escapeText(`${inner}`)}"`;
    else content += element(child, inner);
  }
  return `<${name}${attributes}>${content}</${name}>`;
}

/** The root element of an answer. */
export function result(name: string, fields: Fields): string {
  return element(name, { "@xmlns": NAMESPACE, ...fields });
}

/** S3 keeps an object's time to the second, and clients compare listings with headers. */
export function timestamp(ms: number): string {
  return new Date(ms - (ms % 1000)).toISOString();
}
