import { AsyncResource } from 'node:async_hooks';
import type { Breaker } from '../circuit/breaker.js';
import type { Deadlines, Expiring } from '../circuit/deadlines.js';

/** Times one call, for the options that need it. Time spent waiting for a reader is left out. */
export class CallTimer implements Expiring {
  deadline = 0;
  previous: Expiring | undefined = undefined;
  next: Expiring | undefined = undefined;
  /** Someone listened for calls when this one began. */
  readonly isReported: boolean;
  private startedAt: number;
  private pausedAt = 0;
  private deadlines: Deadlines | undefined = undefined;
  private onExpiry: (() => void) | undefined = undefined;
  private context: AsyncResource | undefined = undefined;

  constructor(private readonly breaker: Breaker) {
    this.isReported = breaker.environment.events.wantsCalls;
    this.startedAt = breaker.now();
  }

  static isNeeded({ settings, environment }: Breaker): boolean {
    return (
      settings.timeout !== undefined ||
      settings.slowCallDuration !== undefined ||
      environment.events.wantsCalls
    );
  }

  get elapsed(): number {
    return this.breaker.now() - this.startedAt;
  }

  get isArmed(): boolean {
    return this.deadlines !== undefined;
  }

  /** The timer is shared, so it fires in another request's async context unless that is kept. */
  arm(limit: number, onExpiry: () => void, keepsContext: boolean): void {
    this.deadline = this.startedAt + limit;
    this.onExpiry = onExpiry;
    this.context = keepsContext ? new AsyncResource('CircuitTimeout') : undefined;
    this.deadlines = this.breaker.deadlinesFor(limit);
    this.deadlines.add(this);
  }

  disarm(): void {
    this.deadlines?.remove(this);
    this.deadlines = undefined;
  }

  pause(): void {
    this.pausedAt = this.breaker.now();
  }

  resume(): void {
    this.startedAt += this.breaker.now() - this.pausedAt;
  }

  expire(): void {
    const { onExpiry, context } = this;
    this.disarm();
    if (context && onExpiry) context.runInAsyncScope(onExpiry);
    else onExpiry?.();
  }
}
