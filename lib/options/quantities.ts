const DAY_MS = 864e5;

const UNITS: readonly (readonly [name: RegExp, milliseconds: number])[] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1e3],
  [/^(m|mins?|minutes?)$/, 6e4],
  [/^(h|hrs?|hours?)$/, 36e5],
  [/^(d|days?)$/, DAY_MS],
  [/^(w|weeks?)$/, 7 * DAY_MS],
];

// Node's timers overflow just short of 25 days, and then fire at once.
export const MAX_DURATION_MS = 24 * DAY_MS;

const QUANTITY = /(\d+(?:_\d+)*(?:\.\d+)?|\.\d+)\s*([a-z%]*)\s*/gy;

export interface Quantity {
  readonly amount: number;
  readonly unit: string;
}

/** Splits `' 1m 30 S'` into its amounts and their units. Anything else in the text leaves none. */
function quantitiesIn(value: unknown): Quantity[] {
  if (typeof value === 'number') return [{ amount: value, unit: '' }];
  const text = typeof value === 'string' ? value.trim().toLowerCase() : '';
  const matches = [...text.matchAll(QUANTITY)];
  if (matches.map(([whole]) => whole).join('') !== text) return [];
  return matches.map(([, digits, unit]) => ({ amount: Number(digits.replaceAll('_', '')), unit }));
}

/** The amount is NaN when the value is not one number. */
export function measure(value: unknown): Quantity {
  const quantities = quantitiesIn(value);
  return quantities.length === 1 ? quantities[0] : { amount: NaN, unit: '' };
}

/** NaN for anything but milliseconds, or amounts whose units get smaller as in `'1m30s'`. */
export function toMilliseconds(value: unknown): number {
  const quantities = quantitiesIn(value);
  let total = quantities.length > 0 ? 0 : NaN;
  let larger = Infinity;
  for (const { amount, unit } of quantities) {
    const isBare = unit === '' && quantities.length === 1;
    const size = isBare ? 1 : (UNITS.find(([name]) => name.test(unit))?.[1] ?? NaN);
    total += size < larger ? amount * size : NaN;
    larger = size;
  }
  // Rounded to microseconds, or '1.1s' would be 1100.0000000000002.
  return Math.round(total * 1000) / 1000;
}
