import { inspect } from 'node:util';
import { redact } from './redact.js';

// JSON.stringify leaves these alone, yet they break lines or reorder text in terminals.
const INVISIBLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Far more than a line shows, so that a secret is seen whole, and a bound on the work. */
const MOST_READ = 2000;

/** A copy, since V8 keeps a whole string alive for the sake of any slice of it. */
function cut(text: string, maxLength: number): string {
  const start = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return Buffer.from(start, 'utf16le').toString('utf16le');
}

const withoutSecrets = (text: string): string => redact(cut(text, MOST_READ));

/** Makes users' text safe inside one line of a log or an error message. */
export function oneLine(text: string, maxLength = 200): string {
  return cut(text, maxLength).replace(
    INVISIBLE,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** One line of a text that may hold credentials, as any part of an error may. */
export function redactedLine(text: string, maxLength?: number): string {
  return oneLine(withoutSecrets(text), maxLength);
}

/** A user's value in a message, without its credentials. */
export function show(value: unknown): string {
  return typeof value === 'string'
    ? quote(withoutSecrets(value))
    : redactedLine(inspect(value, { depth: 1, breakLength: Infinity }));
}

/** The same for a value whose name may say that it is a secret. */
export function showAs(name: string, value: unknown): string {
  return withoutSecrets(`${name}=value`).endsWith('=value') ? show(value) : '***';
}

function quote(text: string): string {
  return oneLine(JSON.stringify(text));
}

/** Operators look a circuit up by its name and key, so those are given as they are. */
export function circuitLabel(name: string, key?: string): string {
  return key === undefined ? `Circuit ${quote(name)}` : `Circuit ${quote(name)} key ${quote(key)}`;
}
