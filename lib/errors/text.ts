import { inspect } from 'node:util';

// JSON.stringify leaves these alone, yet they break lines or reorder text in terminals.
const INVISIBLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Makes users' text safe inside one line of a log or an error message. */
export function oneLine(text: string, maxLength = 200): string {
  const cut = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return cut.replace(INVISIBLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function show(value: unknown): string {
  return oneLine(
    typeof value === 'string'
      ? JSON.stringify(value)
      : inspect(value, { depth: 1, breakLength: Infinity }),
  );
}

export function circuitLabel(name: string, key?: string): string {
  return key === undefined ? `Circuit ${show(name)}` : `Circuit ${show(name)} key ${show(key)}`;
}
