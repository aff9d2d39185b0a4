import { describeError } from '../circuit/failures/describe-error.js';
import { openInterval } from '../circuit/open-interval.js';
import { type Control, forcedBy } from '../circuit/phase.js';
import type { FleetLink } from '../circuit/sharing.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { carryOut, planAdoption } from './adoption.js';
import { Batch } from './batch.js';
import { judgePool, tallyOf, toReport } from './pooling.js';
import { ProbeShare } from './probe-share.js';
import type { Action, FleetRecord, Operation, OperationResult, Pool } from './protocol.js';

export type Urgency = 'now' | 'soon' | 'later';

export interface LinkHost {
  readonly isConnected: boolean;
  /** Changes with every request, which dates what a link learns. */
  readonly requests: number;
  queue(link: Link, urgency: Urgency): void;
  /** An operator's action on the whole circuit replaces whatever its keys had. */
  dropKeyLinks(): void;
}

/**
 * Keeps one state machine in step with its record. The machine always acts first and by itself; the
 * link tells the fleet afterwards, and moves the machine when the fleet knows better.
 */
export class Link implements FleetLink {
  generation = 0;
  control = 0;
  /** Waiting in the host's queue. */
  queued = false;
  private readonly createdAt = performance.now();
  private readonly batch: Batch;
  private probes = new ProbeShare();
  /** `'recovered'`: open, as far as the fleet knows, but this instance's probes have closed it. */
  private fleet: 'closed' | 'open' | 'recovered' = 'closed';
  /** An operator's action, until the store has answered it. */
  private command: { readonly control: Control; readonly at: number } | undefined;
  private sentCommand: Link['command'];
  private heardMeanwhile: FleetRecord | undefined;
  private proposesOpening = false;
  private lastFailure: unknown;
  private watch = 0;
  private learntDuring = 0;

  constructor(
    readonly machine: StateMachine,
    private readonly host: LinkHost,
  ) {
    this.batch = new Batch(machine);
  }

  get awaitsCommand(): boolean {
    return this.command !== undefined;
  }

  succeeded(): void {
    this.batch.addSuccess();
    if (this.batch.watching && !this.queued) this.host.queue(this, 'later');
  }

  failed(cause: unknown): void {
    if (typeof this.machine.breaker.settings.policy !== 'function') this.report(cause, 'soon');
  }

  opening(cause: unknown): void {
    const { phase, breaker } = this.machine;
    if (this.fleet === 'open') this.proposesOpening = true;
    else if (phase.state !== 'closed' || typeof breaker.settings.policy === 'function') {
      this.report(cause, 'now');
    }
    this.host.queue(this, 'now');
  }

  halfOpened(): void {
    this.probes = new ProbeShare();
    if (this.fleet === 'open') this.host.queue(this, 'now');
  }

  probeLimit(): number {
    const isLeased = this.fleet === 'open' && this.host.isConnected;
    return isLeased ? this.probes.allowance : this.machine.breaker.settings.halfOpenCalls;
  }

  probeChanged(change: 'wanted' | 'started' | 'expired' | 'settled'): void {
    if (this.fleet !== 'open') return;
    if (change === 'wanted') this.probes.ask();
    else if (change === 'expired') this.probes.noteExpiry();
    else this.probes.noteChange();
    if (this.probes.hasNews) this.host.queue(this, 'soon');
  }

  recovering(): void {
    this.proposesOpening = false;
    this.batch.clear();
    if (this.fleet === 'open') this.fleet = 'recovered';
    else this.batch.addSuccess();
    this.host.queue(this, 'now');
  }

  controlled(control: Control): void {
    this.command = { control, at: performance.now() };
    this.startPeriod('closed');
    if (this.machine.key === undefined) this.host.dropKeyLinks();
    this.host.queue(this, 'now');
  }

  nextOperation(): Operation | undefined {
    const action = this.nextAction();
    return action && { ...action, key: this.machine.key, generation: this.generation };
  }

  answered(operation: Operation, { record, applied, granted, pool }: OperationResult): void {
    if (operation.type === 'control') {
      this.commandAnswered(record, applied);
    } else {
      if (operation.type === 'probe' && applied) this.probes.answered(operation, granted);
      this.receive(record, true);
      if (pool && record.generation === this.generation && !this.command) this.judge(pool, record);
    }
    if (this.fleet !== 'open' && !this.batch.isEmpty) this.host.queue(this, 'later');
  }

  /** The store may or may not have acted. Outcomes are dropped, since twice would be worse. */
  unanswered(operation: Operation): void {
    if (operation.generation !== this.generation) return;
    if (operation.type === 'open') this.proposesOpening = true;
    if (operation.type === 'probe') this.probes.noteChange();
    this.host.queue(this, 'soon');
  }

  receive(record: FleetRecord, isReply: boolean): void {
    if (this.command) {
      if (!isReply) this.heardMeanwhile = record;
      return;
    }
    // An older record is stale news, unless the store itself has gone back.
    const isCurrent = isReply && this.learntDuring < this.host.requests;
    if (record.generation < this.generation && !isCurrent) return;
    if (record.generation !== this.generation) {
      if (record.generation === 0) this.restore();
      else this.adopt(record);
    }
    this.probes.limitTo(this.machine.breaker.settings.halfOpenCalls - record.othersProbes);
    if (record.watch === this.watch) return;
    this.watch = record.watch;
    if (record.watch !== 0) this.batch.watch();
    if (!this.batch.isEmpty) this.host.queue(this, 'soon');
  }

  /** The store has lost the record: offers it what this instance still knows. */
  restore(): void {
    const forced = forcedBy(this.machine.phase);
    this.proposesOpening = this.fleet === 'open';
    this.fleet = 'closed';
    this.generation = this.control = 0;
    if (forced) this.command ??= { control: forced, at: -Infinity };
    this.host.queue(this, 'soon');
  }

  private report(cause: unknown, urgency: Urgency): void {
    this.lastFailure = cause;
    this.batch.addFailure();
    this.host.queue(this, urgency);
  }

  private nextAction(): Action | undefined {
    const { phase, breaker, failedProbes, reason } = this.machine;
    const { settings } = breaker;
    const { command, proposesOpening } = this;
    this.proposesOpening = false;
    if (command) {
      this.sentCommand = command;
      return {
        type: 'control',
        control: command.control,
        known: this.control,
        age: performance.now() - command.at,
      };
    }
    if (proposesOpening && phase.state === 'open' && !phase.forced) {
      return {
        type: 'open',
        interval: Math.ceil(phase.until - breaker.now()),
        failedProbes,
        reason,
      };
    }
    const limit = settings.halfOpenCalls;
    if (this.fleet === 'recovered') {
      return { type: 'probe', running: 0, leaseFor: 0, succeeded: limit, wants: false, limit };
    }
    if (this.fleet === 'open') {
      const hasNews = phase.state === 'half-open' && this.probes.hasNews;
      return hasNews ? this.probes.take(phase, limit, breaker.now()) : undefined;
    }
    return this.batch.isEmpty ? undefined : toReport(this.batch.take(), settings);
  }

  private commandAnswered(record: FleetRecord, applied: boolean): void {
    const { heardMeanwhile } = this;
    if (applied) this.learn(record);
    if (this.command !== this.sentCommand) return;
    this.command = this.heardMeanwhile = undefined;
    if (!applied) this.adopt(record);
    if (heardMeanwhile) this.receive(heardMeanwhile, false);
  }

  private judge(pool: Pool, record: FleetRecord): void {
    const { machine, lastFailure } = this;
    const { breaker } = machine;
    if (this.batch.isEmpty) this.lastFailure = undefined;
    const verdict = judgePool(pool, breaker.settings);
    if (verdict === undefined) {
      const isHealthy =
        record.watchRemaining <= 0 && tallyOf(pool, breaker.settings).failures === 0;
      if (isHealthy && this.batch.isEmpty) this.batch.watching = false;
      return;
    }
    this.proposesOpening = true;
    this.host.queue(this, 'now');
    if (machine.phase.state === 'open' || machine.phase.forced) return;
    const last = lastFailure === undefined ? '' : `, last: ${describeError(lastFailure)}`;
    machine.open(openInterval(breaker, 0, lastFailure), verdict + last);
  }

  private learn(record: FleetRecord): void {
    this.generation = record.generation;
    this.control = record.control;
    this.learntDuring = this.host.requests;
  }

  private startPeriod(fleet: 'closed' | 'open'): void {
    this.fleet = fleet;
    this.proposesOpening = this.batch.watching = false;
    this.lastFailure = undefined;
    this.batch.clear();
  }

  private adopt(record: FleetRecord): void {
    const { machine } = this;
    const horizon = this.generation === 0 ? performance.now() - this.createdAt : Infinity;
    const adoption = planAdoption(machine, record, this.control, horizon);
    const { control, transition } = adoption;
    this.learn(record);
    if (this.fleet === 'recovered' && !control && transition !== 'open') {
      // The machine closed first, and what it has counted since must stay.
      this.fleet = 'closed';
    } else if (control ?? transition) {
      this.startPeriod(transition === 'open' ? 'open' : 'closed');
      if (control && machine.key === undefined) this.host.dropKeyLinks();
      carryOut(machine, record, adoption);
    }
  }
}
