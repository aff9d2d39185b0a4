import type { HalfOpenPhase } from '../circuit/phase.js';
import type { Clock } from '../circuit/time/clock.js';
import type { ProbeOperation } from './protocol.js';

/** Refused calls ask for a slot at most this often. */
export const ASK_EVERY_MS = 250;

/**
 * This instance's part of the fleet's probe slots in one half-open period. The store reserves an
 * unused slot only briefly, but the holder may use it until it hears that another did. Otherwise
 * quiet instances would take it from each other in turn, and nobody would ever probe.
 */
export class ProbeShare {
  /** How many probes this instance may have running or succeeded. */
  allowance = 0;
  /** Other instances' probes leave a slot, though one of them may have reserved it. */
  hasRoom = true;
  private changed = false;
  private askedAt: number;

  constructor(
    private readonly clock: Clock,
    private asking = true,
  ) {
    this.askedAt = clock.now();
  }

  get hasNews(): boolean {
    return this.asking || this.changed;
  }

  ask(): void {
    const now = this.clock.now();
    if (now - this.askedAt < ASK_EVERY_MS) return;
    this.askedAt = now;
    this.asking = true;
  }

  noteChange(): void {
    this.changed = true;
  }

  /** The slot of a probe that outlived its lease is the fleet's again. */
  noteExpiry(): void {
    this.allowance = Math.max(0, this.allowance - 1);
    this.changed = true;
  }

  /** Returns whether the store has anything to hear of that. */
  giveUp(): boolean {
    this.changed ||= this.allowance > 0;
    this.asking = false;
    this.allowance = 0;
    return this.changed;
  }

  limitTo(slots: number): void {
    this.hasRoom = slots > 0;
    this.allowance = Math.max(0, Math.min(this.allowance, slots));
  }

  take({ probes, successes }: HalfOpenPhase, limit: number, now: number): ProbeOperation {
    const wants = this.asking || this.allowance > probes.size + successes;
    this.asking = this.changed = false;
    const leaseFor = Math.ceil(
      [...probes.values()].reduce((last, end) => Math.max(last, end - now), 0),
    );
    return { type: 'probe', running: probes.size, leaseFor, succeeded: successes, wants, limit };
  }

  answered({ wants, running, succeeded }: ProbeOperation, granted: number): void {
    if (wants) this.allowance = running + succeeded + granted;
  }
}
