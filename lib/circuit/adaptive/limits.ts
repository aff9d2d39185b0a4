import type { Subscription } from 'rxjs';
import type { CircuitLimit } from '../state.js';
import type { StateMachine } from '../state-machine.js';
import type { Cap } from './cap.js';
import type { Pace } from './pace.js';

/** With no refusal for this long, limiting is over. Any less, and the log would flap. */
export const CALM_MS = 5000;

const rounded = (figure: number): number =>
  figure < 10 ? Number(figure.toPrecision(2)) : Math.round(figure);

/** The cap and the pace of one machine. Operators hear of them only while they refuse calls. */
export class Limits {
  cap: Cap | undefined = undefined;
  pace: Pace | undefined = undefined;
  /** When a limit was last set, or last refused a call. */
  usedAt: number;
  private refusedAt = 0;
  private cause: CircuitLimit['cause'] | undefined = undefined;
  private timer: Subscription | undefined = undefined;

  constructor(
    private readonly machine: StateMachine,
    now: number,
  ) {
    this.usedAt = now;
  }

  /** While calls are being refused. */
  get report(): CircuitLimit | undefined {
    const { cause, cap, pace } = this;
    if (cause === undefined) return undefined;
    const limit: CircuitLimit = { cause };
    if (cap) limit.concurrency = rounded(cap.limit);
    if (pace) limit.rate = rounded(pace.rate);
    return limit;
  }

  get isRefusing(): boolean {
    return this.cause !== undefined;
  }

  /** A scout passes a cap that is full of hung calls, to find out whether the hang is over. */
  admits(running: number, now: number, isScout: boolean): boolean {
    const { cap, pace } = this;
    if (pace && !pace.hasToken) return this.refuse(pace.isRushing ? 'recovery' : 'errors', now);
    if (cap && !isScout && !cap.admits(running, now)) return this.refuse('latency', now);
    pace?.spend();
    return true;
  }

  /** Tells operators, if they had heard of it. */
  end(reason: string): void {
    this.cancelTimer();
    if (this.cause === undefined) return;
    this.cause = undefined;
    this.machine.breaker.limitChanged(this.machine, undefined, reason);
  }

  cancelTimer(): void {
    this.timer?.unsubscribe();
    this.timer = undefined;
  }

  private refuse(cause: CircuitLimit['cause'], now: number): false {
    const isNews = this.cause === undefined;
    this.usedAt = this.refusedAt = now;
    this.cause = cause;
    if (!isNews) return false;
    this.awaitCalm(now);
    this.machine.breaker.limitChanged(this.machine, this.report);
    return false;
  }

  private awaitCalm(now: number): void {
    const { scheduler, closed } = this.machine.breaker.environment;
    const wait = this.refusedAt + CALM_MS - now;
    if (wait <= 0) this.end('every call passes');
    else if (!closed) {
      this.timer = scheduler.schedule(() => {
        this.awaitCalm(scheduler.now());
      }, wait);
    }
  }
}
