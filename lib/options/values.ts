import { types } from 'node:util';
import { invalid, type Place, type Reader } from './fields.js';
import { type CustomPolicy, isReservedName, POLICIES, type Policy, policyNamed } from './policy.js';

const UNIT_MS: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };
// Node's timers overflow just short of 25 days, and then fire at once.
const MAX_DURATION_MS = 24 * UNIT_MS.d;

/** Splits `' 1.5 S'` into 1.5 and `'s'`. The amount is NaN when the value is no number. */
function measure(value: unknown): { amount: number; unit: string } {
  if (typeof value === 'number') return { amount: value, unit: '' };
  const match =
    typeof value === 'string' && /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z%]*)$/i.exec(value.trim());
  return match
    ? { amount: Number(match[1]), unit: match[2].toLowerCase() }
    : { amount: NaN, unit: '' };
}

export function toMilliseconds(value: unknown): number {
  const { amount, unit } = measure(value);
  // Rounded to microseconds, or '1.1s' would be 1100.0000000000002.
  return Math.round(amount * UNIT_MS[unit || 'ms'] * 1000) / 1000;
}

export function readDuration(value: unknown, place: Place): number {
  const milliseconds = toMilliseconds(value);
  if (milliseconds > MAX_DURATION_MS) throw invalid(place, value, 'Give at most 24 days.');
  if (milliseconds >= 1) return milliseconds;
  throw invalid(
    place,
    value,
    `Give 1 ms or more, as milliseconds or like "250ms", "1.5s", "2m", "1h".`,
  );
}

export function readCount(value: unknown, place: Place): number {
  const { amount, unit } = measure(value);
  if (unit === '' && Number.isSafeInteger(amount) && amount >= 1) return amount;
  throw invalid(place, value, 'Give a whole number of 1 or more.');
}

export function readPercent(value: unknown, place: Place): number {
  const { amount, unit } = measure(value);
  if (unit === '' && amount > 0 && amount < 1) {
    const percent = Number((amount * 100).toPrecision(12));
    throw invalid(
      place,
      value,
      `It looks like a fraction: give the percentage ${percent}, or "${amount}%" if you mean that.`,
    );
  }
  if ((unit === '' || unit === '%') && amount > 0 && amount <= 100) return amount;
  throw invalid(place, value, 'Give a percentage above 0 and up to 100, such as 50 or "50%".');
}

export function readFraction(value: unknown, place: Place): number {
  const { amount, unit } = measure(value);
  const fraction = unit === '%' ? amount / 100 : amount;
  if ((unit === '' || unit === '%') && fraction >= 0 && fraction <= 1) return fraction;
  throw invalid(place, value, 'Give a fraction from 0 to 1, such as 0.2 or "20%".');
}

export function readFactor(value: unknown, place: Place): number {
  const { amount, unit } = measure(value);
  if (unit === '' && Number.isFinite(amount) && amount >= 1) return amount;
  throw invalid(place, value, 'Give a number of 1 or more.');
}

export function readBoolean(value: unknown, place: Place): boolean {
  const word = typeof value === 'string' ? value.trim().toLowerCase() : value;
  if (word === true || word === 'true') return true;
  if (word === false || word === 'false') return false;
  throw invalid(place, value, 'Give true or false.');
}

export function readText(value: unknown, place: Place): string {
  if (typeof value === 'string') return value;
  throw invalid(place, value, 'Give a string.');
}

export function readCallback(value: unknown, place: Place): (...args: unknown[]) => unknown {
  if (typeof value !== 'function') throw invalid(place, value, 'Give a function.');
  if (types.isAsyncFunction(value)) {
    throw invalid(place, value, 'Its answer is needed at once: give a function that is not async.');
  }
  return value as (...args: unknown[]) => unknown;
}

export function readOneOf<const T extends string>(choices: readonly T[]): Reader<T> {
  return (value, place) => {
    if (choices.includes(value as T)) return value as T;
    throw invalid(place, value, `Give one of: ${choices.join(', ')}.`);
  };
}

export function readPolicy(value: unknown, place: Place): Policy | (() => CustomPolicy) {
  if (typeof value === 'function') return value as () => CustomPolicy;
  const policy = typeof value === 'string' ? policyNamed(value) : undefined;
  if (policy !== undefined) return policy;
  throw invalid(
    place,
    value,
    `Give one of ${POLICIES.join(', ')}, or a function that makes a policy.`,
  );
}

export function readCircuitName(value: unknown, place: Place): string {
  if (typeof value !== 'string' || !value.trim()) {
    throw invalid(place, value, 'Give the circuit a name that is not empty.');
  }
  if (isReservedName(value)) {
    throw invalid(place, value, 'That is a policy: choose another name.');
  }
  return value;
}

/** For objects that users bring, such as a scheduler: checks that the methods are there. */
export function readImplementation<T>(
  methods: readonly (keyof T & string)[],
  fix: string,
): Reader<T> {
  return (value, place) => {
    const candidate = Object(value) as Record<string, unknown>;
    if (methods.every((method) => typeof candidate[method] === 'function')) return value as T;
    throw invalid(place, value, fix);
  };
}
