import { types } from 'node:util';
import { CircuitConfigError } from '../errors/config-error.js';
import { show } from '../errors/text.js';
import { invalid, type Place, type Reader } from './fields.js';
import {
  type CustomPolicy,
  isReservedName,
  POLICIES,
  type PolicyName,
  policyNamed,
} from './policy.js';
import { MAX_DURATION_MS, measure, toMilliseconds } from './quantities.js';

const FLAGS = new Map<unknown, boolean>([
  ...[true, 1, 'true', '1', 'yes', 'on'].map((word) => [word, true] as const),
  ...[false, 0, 'false', '0', 'no', 'off'].map((word) => [word, false] as const),
]);

/** `undefined` for what is no flag. */
export function flagOf(value: unknown): boolean | undefined {
  return FLAGS.get(typeof value === 'string' ? value.trim().toLowerCase() : value);
}

/** The error for a number that cannot be read. */
function notANumber(place: Place, value: unknown, fix: string): Error {
  const hasComma = typeof value === 'string' && /\d,\d/.test(value);
  const comma = 'A comma may mark decimals or thousands: write 1.5, or 1500. ';
  return invalid(place, value, (hasComma ? comma : '') + fix);
}

/** Lets `false` switch an option off. `0` does not, since it may as well mean "none allowed". */
export function orOff<T>(read: Reader<T>): Reader<T | false> {
  return (value, place) => {
    if (measure(value).amount !== 0) return flagOf(value) === false ? false : read(value, place);
    throw invalid(place, value, 'Give more than that, or false to switch it off.');
  };
}

export function readDuration(value: unknown, place: Place): number {
  const milliseconds = toMilliseconds(value);
  if (milliseconds > MAX_DURATION_MS) throw invalid(place, value, 'Give at most 24 days.');
  if (milliseconds >= 1) return milliseconds;
  throw notANumber(
    place,
    value,
    `Give 1 ms or more, as milliseconds or like "250ms", "1.5s", "2 minutes", "1m30s".`,
  );
}

export function readCount(value: unknown, place: Place): number {
  const { amount, unit } = measure(value);
  if (unit === '' && Number.isSafeInteger(amount) && amount >= 1) return amount;
  throw notANumber(place, value, 'Give a whole number of 1 or more.');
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
  throw notANumber(place, value, 'Give a percentage above 0 and up to 100, such as 50 or "50%".');
}

export function readFraction(value: unknown, place: Place): number {
  const { amount, unit } = measure(value);
  const fraction = unit === '%' ? amount / 100 : amount;
  if ((unit === '' || unit === '%') && fraction >= 0 && fraction <= 1) return fraction;
  throw notANumber(place, value, 'Give a fraction from 0 to 1, such as 0.2 or "20%".');
}

export function readFactor(value: unknown, place: Place): number {
  const { amount, unit } = measure(value);
  if (unit === '' && Number.isFinite(amount) && amount >= 1) return amount;
  throw notANumber(place, value, 'Give a number of 1 or more.');
}

export function readBoolean(value: unknown, place: Place): boolean {
  const flag = flagOf(value);
  if (flag !== undefined) return flag;
  throw invalid(place, value, 'Give true or false, 1 or 0, yes or no, on or off.');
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

export function checkWork(work: unknown, owner: string): void {
  if (typeof work === 'function') return;
  throw new CircuitConfigError(
    `${owner}: the work is ${show(work)}. Give a function that starts it.`,
  );
}

export function readOneOf<const T extends string>(choices: readonly T[]): Reader<T> {
  return (value, place) => {
    if (choices.includes(value as T)) return value as T;
    throw invalid(place, value, `Give one of: ${choices.join(', ')}.`);
  };
}

export function readPolicy(value: unknown, place: Place): PolicyName | (() => CustomPolicy) {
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
