import type { Duration, Setting } from './circuit-options.js';
import { invalid, type Place, readFields, type Readers } from './fields.js';
import { flagOf, readCallback, readCount, readDuration } from './values.js';

export interface RetryOptions {
  /** The most attempts, the first included. Default: 3. */
  attempts?: Setting<number>;
  /** The longest first wait. It doubles with each retry. Default: `'100ms'`. */
  delay?: Duration;
  /** No wait is longer, and a `Retry-After` beyond it ends the retries. Default: `'5s'`. */
  maxDelay?: Duration;
  /**
   * Bounds the whole call: its attempts, its waits and its time in the queue. An attempt that is
   * still running is aborted, and the caller gets the error before it.
   */
  within?: Duration;
  /** Narrows which failures are retried. `attempt` is the one that failed, from 1. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- callbacks may declare the types they expect
  if?: ((this: any, error: any, attempt: number) => boolean) | null | undefined;
}

export interface RetrySettings {
  readonly attempts: number;
  readonly delay: number;
  readonly maxDelay: number;
  readonly within: number | undefined;
  readonly if: ((error: unknown, attempt: number) => unknown) | undefined;
}

function readAttempts(value: unknown, place: Place): number {
  try {
    return readCount(value, place);
  } catch {
    const fix = 'Give the number of attempts, the first included: 3 retries twice, and 1 never.';
    throw invalid(place, value, fix);
  }
}

const READERS: Readers<RetrySettings> = {
  attempts: readAttempts,
  delay: readDuration,
  maxDelay: readDuration,
  within: readDuration,
  if: readCallback,
};

export function readRetry(value: unknown, place: Place): RetrySettings | undefined {
  // 0 is refused below: it shows that the first attempt was not counted.
  if (flagOf(value) === false && Number(String(value)) !== 0) return undefined;
  const given: Partial<RetrySettings> =
    typeof value === 'object'
      ? readFields(value, place, READERS)
      : { attempts: readAttempts(value, place) };
  const { attempts = 3, delay = 100, maxDelay = Math.max(5000, delay), within } = given;
  return { attempts, delay, maxDelay, within, if: given.if };
}

/** `execute` gets its options anew with every call, and they are nearly always the last call's. */
export class RetryReader {
  private lastGiven: unknown;
  private lastCount = 0;
  private last: RetrySettings | undefined;

  constructor(private readonly place: Place) {}

  read(value: unknown): RetrySettings | undefined {
    if (this.last && this.isLast(value)) return this.last;
    this.last = readRetry(value, this.place);
    this.lastGiven = typeof value === 'object' ? { ...value } : value;
    this.lastCount = Object.keys(Object(value) as object).length;
    return this.last;
  }

  private isLast(value: unknown): boolean {
    const { lastGiven } = this;
    if (typeof value !== 'object' || typeof lastGiven !== 'object') return value === lastGiven;
    const [given, last] = [value, lastGiven] as Record<string, unknown>[];
    let count = 0;
    for (const option in given) {
      if (given[option] !== last[option] || !(option in last)) return false;
      count++;
    }
    return count === this.lastCount && !Array.isArray(value);
  }
}
