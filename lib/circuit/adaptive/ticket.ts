import type { Linked, LinkedList } from '../linked-list.js';
import { Permit } from '../permit.js';
import type { Phase } from '../phase.js';
import type { AdaptivePolicy } from './adaptive-policy.js';

/** A call's permit under the adaptive policy. It keeps the limits as they were, to be judged by. */
export class Ticket extends Permit implements Linked<Ticket> {
  previous: Ticket | undefined = undefined;
  next: Ticket | undefined = undefined;
  list: LinkedList<Ticket> | undefined = undefined;
  /** The calls admitted just before this one that ended on time. */
  timelyBefore = 0;
  /** The calls running once it was admitted, itself included. */
  place = 1;
  cap: number | undefined = undefined;
  /** Admitted while the cap was halved. */
  isOnTrial = false;
  /** Calls a second, if they were paced. */
  rate: number | undefined = undefined;
  /** How long it waited for the dependency, our own stalls apart. */
  took: number | undefined = undefined;
  isTimed = false;

  constructor(
    readonly policy: AdaptivePolicy,
    phase: Phase,
    role: Permit['role'],
    /** By the clock that stands still in our own stalls. */
    readonly startedAt: number,
    readonly lostBefore: number,
  ) {
    super(policy.machine, phase, role);
  }

  /** A call that is meant to be slow says nothing of a queue or a hang. Its outcome still counts. */
  override allow(milliseconds: number): void {
    if (milliseconds <= this.policy.patience) return;
    this.stop('suspended');
    this.isTimed = true;
  }

  override stop(how: 'ended' | 'flowed' | 'suspended'): void {
    if (this.took === undefined) this.policy.stopped(this, how);
  }
}
