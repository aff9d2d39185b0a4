import type { Subscription } from 'rxjs';
import { CALM_MS, type Limit } from '../policies/limit.js';
import type { CircuitLimit } from '../state.js';
import type { Timers } from '../time/clock.js';

const UNKNOWN_INTERVAL_MS = 1000;

export interface LimiterListener {
  /** It has begun to refuse calls, or ceased to for `reason`. */
  limitChanged(limit: CircuitLimit | undefined, reason?: string): void;
}

/** Enforces a policy's limit while that is active. Operators hear of it only while it refuses calls. */
export class Limiter {
  /** Set while operators know of the limit, and ends that once it has been calm. */
  private calm: Subscription | undefined = undefined;
  private isReserved = false;

  constructor(
    private readonly limit: Limit,
    private readonly timers: Timers,
    private readonly listener: LimiterListener,
  ) {}

  get report(): CircuitLimit | undefined {
    return this.calm && this.limit.figures;
  }

  /** The time between the calls that it lets through. */
  get interval(): number {
    const { latency, figures } = this.limit;
    if (latency === undefined) return UNKNOWN_INTERVAL_MS;
    const { rate = Infinity, concurrency = Infinity } = figures ?? {};
    return Math.max(1, Math.ceil(Math.max(1000 / rate, latency / concurrency)));
  }

  admits(): boolean {
    const isAdmitted = this.reserve();
    this.isReserved = false;
    return isAdmitted;
  }

  /** If the limit has room, keeps that for the next call. */
  reserve(): boolean {
    if ((this.isReserved ||= this.limit.admits())) return true;
    if (this.calm) return false;
    this.awaitCalm();
    this.listener.limitChanged(this.report);
    return false;
  }

  /** Tells operators, if they had heard of it. */
  end(reason: string): void {
    const { calm } = this;
    this.calm = undefined;
    calm?.unsubscribe();
    if (calm) this.listener.limitChanged(undefined, reason);
  }

  private awaitCalm(): void {
    const wait = this.limit.refusedAt + CALM_MS - this.timers.now();
    if (wait > 0) this.calm = this.timers.after(wait, this.awaitCalm.bind(this));
    else this.end('every call passes');
  }
}
