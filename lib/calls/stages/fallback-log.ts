import type { Breaker } from '../../circuit/breaker.js';
import { LogLimiter } from '../../circuit/events/log-limiter.js';
import { circuitLabel, oneLine, redactedLine } from '../../errors/text.js';
import { blameFor } from '../../failures/blame.js';
import { describeError } from '../../failures/describe-error.js';
import { httpStatusOf } from '../../failures/http-failure.js';
import { field } from '../../interop/fields.js';

const QUIET_MS = 60_000;
const MOST_REMEMBERED = 100;
const MOST_FRAMES = 10;
const BUGS = ['TypeError', 'ReferenceError', 'RangeError'];
/** What is quoted, and any word with a digit or an @. */
const IDS = /"[^"]*"|'[^']*'|\S*[\d@]\S*/g;

interface Traits {
  readonly name: string;
  readonly frames: readonly string[];
  readonly isBug: boolean;
  /** The same for repeats of one error, whatever ids its message holds. */
  readonly signature: string;
}

function textOf(error: unknown, name: string): string {
  const value = field(error, name);
  return typeof value === 'string' || typeof value === 'number' ? String(value) : '';
}

/** `fetch` says only "fetch failed", and wrappers hide as much. */
function describeWithCause(error: unknown): string {
  const own = describeError(error);
  try {
    const cause = field(error, 'cause');
    const inner = cause === undefined ? own : describeError(cause);
    return own.includes(inner) ? own : `${own}, caused by ${inner}`;
  } catch {
    return own;
  }
}

function framesOf(error: unknown): string[] {
  // The stack starts with the message, whose lines may look like frames.
  const stack = textOf(error, 'stack').replace(textOf(error, 'message'), '');
  return stack.match(/^ +at .*/gm)?.slice(0, MOST_FRAMES) ?? [];
}

function traitsOf(error: unknown): Traits {
  try {
    const name = textOf(error, 'name');
    const frames = framesOf(error);
    // `fetch` reports a broken connection as a TypeError with a cause.
    const isBug = BUGS.includes(name) && field(error, 'cause') === undefined;
    const words = describeWithCause(error).replace(IDS, '');
    const signature = [
      name,
      textOf(error, 'code'),
      httpStatusOf(error),
      isBug,
      frames[0],
      words,
    ].join();
    return { name, frames, isBug, signature };
  } catch {
    return { name: '', frames: [], isBug: false, signature: '' };
  }
}

/** Logs each different error of one circuit's methods once a minute, and counts its repeats. */
class FallbackLog {
  private readonly logged = new Map<string, { quietUntil: number; repeats: number }>();
  // Apart, so that an outage with many faces leaves room for a bug.
  private readonly failureLines: LogLimiter;
  private readonly bugLines: LogLimiter;

  constructor(private readonly breaker: Breaker) {
    const { environment, name } = breaker;
    const subject = circuitLabel(name);
    this.failureLines = new LogLimiter(environment, `${subject}, failures behind fallbacks`);
    this.bugLines = new LogLimiter(environment, `${subject}, bugs behind fallbacks`);
  }

  add(label: string, key: string | undefined, error: unknown): void {
    const { breaker, logged } = this;
    const { name, frames, isBug, signature } = traitsOf(error);
    const id = `${label} ${signature}`;
    const last = logged.get(id);
    if (last && breaker.now() < last.quietUntil) {
      last.repeats++;
      return;
    }
    if (!(isBug ? this.bugLines : this.failureLines).allows()) return;
    this.remember(id);
    const repeats = last?.repeats ? ` (and ${last.repeats} more since it was last logged)` : '';
    const what = (name && `${redactedLine(name)}: `) + describeWithCause(error);
    const trace = frames.map((frame) => ` | ${redactedLine(frame.trimStart(), 400)}`).join('');
    breaker.environment.log.write(
      isBug ? 'error' : 'warn',
      `${circuitLabel(breaker.name, key)}: ${oneLine(label)} fell back${repeats} after ${what}${trace}`,
    );
  }

  private remember(id: string): void {
    const { logged } = this;
    logged.delete(id);
    logged.set(id, { quietUntil: this.breaker.now() + QUIET_MS, repeats: 0 });
    const [oldest] = logged.keys();
    if (logged.size > MOST_REMEMBERED) logged.delete(oldest);
  }
}

const logs = new WeakMap<Breaker, FallbackLog>();

/** The caller never sees the error that a fallback answers, so the log must. A refusal is no news. */
export function logFallback(
  breaker: Breaker,
  key: string | undefined,
  label: string,
  error: unknown,
): void {
  if (blameFor(error) === 'circuit') return;
  let log = logs.get(breaker);
  if (log === undefined) logs.set(breaker, (log = new FallbackLog(breaker)));
  log.add(label, key, error);
}
