import type { Subscription } from 'rxjs';
import { type Bulkhead, type LowPriority, SELF_WAIT, STALL_MS } from '../bulkhead/bulkhead.js';
import { Queue, type Waiter } from '../bulkhead/queue.js';
import type { Slot } from '../bulkhead/slot.js';
import type { Environment } from '../environment.js';
import type { Reporter } from '../events/reporter.js';
import type { Phase } from '../phase.js';
import type { CircuitBackground } from '../state.js';
import type { Report } from './pace.js';
import { RetryCredit } from './retry-credit.js';
import { type Candidate, Room, type RoomParts } from './room.js';
import { Standstill } from './standstill.js';

/** For a circuit with all its keys. */
export const MOST_WAITING = 100_000;

/** After so many, the next call comes from the far end of the line, since bad records come in runs. */
const RUN_OF_FAILURES = 2;

export type BackgroundWaiter = Waiter & Candidate;

interface Parts extends RoomParts {
  readonly key: string | undefined;
  readonly environment: Environment;
  readonly reporter: Reporter;
  readonly bulkhead: Bulkhead;
}

/** The background calls that wait on one circuit or key, and the order in which they go. */
export class BackgroundQueue implements LowPriority {
  /** A keyed circuit's include those of all its keys. */
  waiting = 0;
  held = 0;
  private idle = 0;
  private failuresInARow = 0;
  /** Since then, every slot has been held by a stream that waits for its reader. */
  private stalledAt: number | undefined = undefined;
  readonly room: Room;
  readonly firstAttempts: Queue<BackgroundWaiter>;
  readonly retries: Queue<BackgroundWaiter>;
  private readonly waitingKeys = new Set<BackgroundQueue>();
  private readonly credit = new RetryCredit();
  private timer: Subscription | undefined = undefined;
  private dueAt = Infinity;
  private standstill: Standstill | undefined = undefined;

  constructor(
    private readonly parts: Parts,
    private readonly parent: BackgroundQueue | undefined,
  ) {
    const { bulkhead } = parts;
    const resized = this.resized.bind(this);
    this.room = new Room(parts);
    this.firstAttempts = new Queue(bulkhead.slots, resized);
    this.retries = new Queue(bulkhead.slots, resized);
  }

  get figures(): CircuitBackground {
    const { waiting } = this;
    const rates = [this, ...this.waitingKeys].flatMap(({ rate }) => rate ?? []);
    if (rates.length === 0) return { waiting };
    return { waiting, rate: Number(rates.reduce((sum, rate) => sum + rate).toPrecision(3)) };
  }

  get isFull(): boolean {
    return (this.parent ?? this).waiting >= MOST_WAITING;
  }

  get isIdle(): boolean {
    return this.held > 0 && this.idle >= this.held;
  }

  private get size(): number {
    return this.firstAttempts.size + this.retries.size;
  }

  /** Whether a call that has not waited may start now, without passing any that has. */
  admits(call: Candidate, outer: Slot | undefined, isRetry: boolean, keepsPlace: boolean): boolean {
    if (this.size === 0) this.room.forgetIfIdle();
    const isFirst = keepsPlace || (this.size === 0 && (!isRetry || this.mayRetry));
    const canBorrow = outer?.canLend === true && !this.firstAttempts.hasInnerCallsOf(outer);
    return (canBorrow || (isFirst && this.hasSlot)) && this.room.delayFor(call) === 0;
  }

  /** A call in flight has begun, or ceased, to wait for another circuit. */
  countIdle(change: 1 | -1): void {
    this.idle += change;
    if (this.isIdle) this.parts.bulkhead.wake();
  }

  retryStarted(): void {
    this.credit.spend();
  }

  record(report: Report): void {
    // Its outcome may end the pause.
    if (this.room.isPaused) this.parts.bulkhead.wake();
    this.room.record(report);
    if (!report.isBackground) return;
    const hasFailed = report.result === 'failed';
    if (!hasFailed) this.standstill?.moved();
    this.failuresInARow = hasFailed ? this.failuresInARow + 1 : 0;
    this.credit.record(report, this.size);
  }

  wake(slot: Slot | undefined): void {
    if (slot) this.stalledAt = undefined;
    this.firstAttempts.wake(slot);
    this.retries.wake(slot);
  }

  serve(isAhead: boolean): void {
    while (this.size > 0 && (!isAhead || this.room.isStarved)) {
      const waiter = this.next(isAhead);
      const delay = waiter ? this.room.delayFor(waiter) : Infinity;
      if (waiter === undefined || delay > 0) {
        this.wakeAfter(Math.ceil(waiter || isAhead ? delay : this.checkForStall()));
        return;
      }
      waiter.takeTurn();
      if (isAhead) return;
    }
  }

  phaseChanged(previous: Phase): void {
    const { machine, bulkhead } = this.parts;
    if (previous.state !== 'closed' && machine.phase.state === 'closed') this.room.recovered();
    bulkhead.wake();
  }

  restart(): void {
    this.room.restart();
  }

  reset(): void {
    this.room.reset();
    this.parts.bulkhead.wake();
  }

  private get rate(): number | undefined {
    const { room } = this;
    if (room.rate === undefined || this.size + room.running === 0) return undefined;
    return this.parts.machine.phase.state === 'closed' && !room.isPaused ? room.rate : 0;
  }

  private get hasSlot(): boolean {
    const { slots, hasWaiters } = this.parts.bulkhead;
    if (this.parts.config.settings.observeOnly) return true;
    // A paused stream's slot may come free only after another call has run.
    const spare = this.held > slots.paused ? this.room.spare : 0;
    return slots.free > spare && !hasWaiters;
  }

  /** After a failure, calls that have not been tried go first, so that trouble spends no call's last attempt. */
  private get mayRetry(): boolean {
    const { isPaid, isCalm } = this.credit;
    return this.firstAttempts.size > 0 ? isPaid && isCalm : isPaid || this.room.running === 0;
  }

  private next(isAhead: boolean): BackgroundWaiter | undefined {
    const { firstAttempts, retries } = this;
    const borrower = retries.nextBorrower() ?? firstAttempts.nextBorrower();
    if (borrower) return borrower;
    if (!(isAhead ? this.parts.bulkhead.slots.free > 0 : this.hasSlot)) return undefined;
    const untried = firstAttempts[this.failuresInARow < RUN_OF_FAILURES ? 'oldest' : 'newest'];
    return (this.mayRetry ? retries.oldest : undefined) ?? untried;
  }

  /** Gives the time until it must check again. */
  private checkForStall(): number {
    const { bulkhead, environment, reporter } = this.parts;
    const { free, paused, inUse } = bulkhead.slots;
    if (free > 0 || paused < inUse) return Infinity;
    const left = (this.stalledAt ??= environment.now()) + STALL_MS - environment.now();
    if (left > 0) return left;
    reporter.mistake(`the waiting background calls ${SELF_WAIT}`);
    this.stalledAt = undefined;
    this.firstAttempts.turnAllAway('busy');
    this.retries.turnAllAway('busy');
    return Infinity;
  }

  private wakeAfter(delay: number): void {
    const { environment, bulkhead } = this.parts;
    const dueAt = environment.now() + delay;
    if (dueAt >= this.dueAt) return;
    this.timer?.unsubscribe();
    this.dueAt = dueAt;
    this.timer = environment.after(delay, () => {
      this.dueAt = Infinity;
      bulkhead.wake();
    });
  }

  private resized(change: 1 | -1): void {
    this.waiting += change;
    if (this.parent) this.parent.waiting += change;
    if (this.size > 0) {
      this.parent?.waitingKeys.add(this);
      this.standstill ??= new Standstill(this.parts.environment, this.stoodStill.bind(this));
      return;
    }
    this.parent?.waitingKeys.delete(this);
    this.standstill?.end();
    this.timer?.unsubscribe();
    this.standstill = undefined;
    this.dueAt = Infinity;
  }

  private stoodStill(milliseconds: number): void {
    const { reporter, key, machine } = this.parts;
    const { state, forced } = machine.phase;
    let cause = 'the calls that have had their turn fail or do not end';
    if (state !== 'closed') cause = `the circuit is ${forced ? 'forced ' : ''}open`;
    else if (this.room.isPaused) cause = 'the dependency has asked for a pause';
    reporter.stoodStill(key, this.size, milliseconds, cause);
  }
}
