export interface Finding {
  /** The name of the check that found it. */
  readonly check: string;
  /** A fault endangers data or refuses requests now. A warning may do so later. */
  readonly level: "ok" | "warning" | "fault";
  readonly text: string;
  /** Empty if the level is "ok". */
  readonly remedy: string;
}

export type Problem = Omit<Finding, "check">;

const MAX_NAMED = 5;

export function fault(text: string, remedy: string): Problem {
  return { level: "fault", text, remedy };
}

export function warning(text: string, remedy: string): Problem {
  return { level: "warning", text, remedy };
}

export function orSound(problems: Problem[], text: string): Problem[] {
  return problems.length > 0 ? problems : [{ level: "ok", text, remedy: "" }];
}

/** The first few names, so that a finding about a thousand nodes is still one line. */
export function some(names: readonly string[]): string {
  const more = names.length - MAX_NAMED;
  return names.slice(0, MAX_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
