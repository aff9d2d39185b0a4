import { AsyncResource } from 'node:async_hooks';
import type { Breaker } from '../circuit/breaker.js';
import type { Deadlines, Expiring } from '../circuit/deadlines.js';
import type { Call } from './call.js';
import type { Plan } from './plan.js';

type OnExpiry = (call: Call, limit: number, usual: number) => void;

/** Times one call, for the options that need it. Time spent waiting for a reader is left out. */
export class CallTimer implements Expiring {
  deadline = 0;
  previous: Expiring | undefined = undefined;
  next: Expiring | undefined = undefined;
  /** Someone listened for calls when this one began. */
  readonly isReported: boolean;
  /** What the call's readers do when it runs out of time. */
  onTimeout: (() => void) | undefined = undefined;
  private startedAt: number;
  private pausedAt = 0;
  private deadlines: Deadlines | undefined = undefined;
  private limit = 0;
  private onExpiry: OnExpiry | undefined = undefined;
  private context: AsyncResource | undefined = undefined;

  constructor(
    private readonly call: Call,
    private readonly breaker: Breaker,
  ) {
    this.isReported = breaker.environment.events.wantsCalls;
    this.startedAt = breaker.now();
  }

  static isNeeded({ breaker: { settings, environment }, retry }: Plan): boolean {
    return (
      settings.timeout !== undefined ||
      settings.slowCallDuration !== undefined ||
      retry?.within !== undefined ||
      environment.events.wantsCalls
    );
  }

  get elapsed(): number {
    return this.breaker.now() - this.startedAt;
  }

  get isArmed(): boolean {
    return this.deadlines !== undefined;
  }

  /**
   * The timer is shared by all calls with the same `usual` limit, so it fires in another request's
   * async context unless that is kept.
   */
  arm(limit: number, usual: number, onExpiry: OnExpiry, keepsContext: boolean): void {
    this.context = keepsContext ? new AsyncResource('CircuitTimeout') : undefined;
    this.join(this.breaker.deadlinesFor(usual, true), limit, onExpiry);
  }

  /** Nobody waits for a lease to end, so it does not keep the process alive. */
  armLease(limit: number, onExpiry: OnExpiry): void {
    this.join(this.breaker.deadlinesFor(limit, false), limit, onExpiry);
  }

  disarm(): void {
    this.deadlines?.remove(this);
    this.deadlines = this.onTimeout = undefined;
  }

  pause(): void {
    this.pausedAt = this.breaker.now();
  }

  resume(): void {
    this.startedAt += this.breaker.now() - this.pausedAt;
  }

  expire(): void {
    const { call, limit, onExpiry, context, deadlines } = this;
    if (deadlines === undefined || onExpiry === undefined) return;
    deadlines.remove(this);
    this.deadlines = undefined;
    if (context) context.runInAsyncScope(onExpiry, undefined, call, limit, deadlines.timeout);
    else onExpiry(call, limit, deadlines.timeout);
  }

  private join(deadlines: Deadlines, limit: number, onExpiry: OnExpiry): void {
    this.limit = limit;
    this.deadline = this.startedAt + limit;
    this.onExpiry = onExpiry;
    this.deadlines = deadlines;
    deadlines.add(this);
  }
}
