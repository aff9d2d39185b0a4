export type Verdict = 'dependency' | 'caller';

/** An exact code, or an expression for a code's text. */
export type Pattern = string | number | RegExp;

/** How to read one kind of error. */
export interface Rule {
  /** Whether the error is of this kind. Needed wherever another library could use the same code. */
  readonly when?: (error: unknown) => boolean;
  /** The code that tells errors of this kind apart. */
  readonly read?: (error: unknown) => unknown;
  /** Codes that count, whatever the error wraps. Tried before `caller`. */
  readonly dependency?: readonly Pattern[];
  /** Codes that are ignored. */
  readonly caller?: readonly Pattern[];
  /** The verdict on any other code. Without one, later rules and the wrapped errors decide. */
  readonly otherwise?: Verdict;
}

export function matches(code: unknown, patterns: readonly Pattern[] = []): boolean {
  if (typeof code !== 'string' && typeof code !== 'number') return false;
  return patterns.some((pattern) =>
    pattern instanceof RegExp ? pattern.test(String(code)) : pattern === code,
  );
}

/** The verdict of the first rule that has one. */
export function verdictOn(error: unknown, rules: readonly Rule[]): Verdict | undefined {
  for (const { when, read, dependency, caller, otherwise } of rules) {
    if (when && !when(error)) continue;
    const code = read?.(error);
    if (matches(code, dependency)) return 'dependency';
    if (matches(code, caller)) return 'caller';
    if (otherwise) return otherwise;
  }
  return undefined;
}
