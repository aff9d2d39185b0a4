import type { Breaker, FleetLink } from '../circuit/breaker.js';
import type { Partition } from '../circuit/partition.js';
import type { Control } from '../circuit/phase.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { describeError } from '../failures/describe-error.js';
import { Batch } from './batch.js';
import type { Urgency } from './pacer.js';
import { judgeLoners, judgePool, reportsTripsOnly, tallyOf, toReport } from './pooling.js';
import { ProbeShare } from './probe-share.js';
import type { FleetRecord, LinkOperation, News, OperationResult, Pool } from './protocol.js';

/** About a second's worth. */
const LOOKS_AFTER_OPENING = 10;

export interface LinkHost {
  readonly isConnected: boolean;
  /** Changes with every request, which dates what a link learns. */
  readonly requests: number;
  now(): number;
  queue(link: Link, urgency: Urgency): void;
  /** An operator acted on this instance. */
  act(partition: Partition, control: Control): void;
}

/**
 * Keeps one state machine in step with its record, operators' actions apart. The machine always acts
 * first and by itself; the link tells the fleet afterwards, and moves it when the fleet knows better.
 */
export class Link implements FleetLink {
  /** Waiting in the host's queue. */
  queued = false;
  private generation = 0;
  private readonly createdAt: number;
  private readonly batch: Batch;
  private probes: ProbeShare;
  /** `'recovered'`: open, as far as the fleet knows, but this instance's probes have closed it. */
  private fleet: 'closed' | 'open' | 'recovered' = 'closed';
  private proposesOpening = false;
  private wantsRecord = false;
  /** The machine opened or closed by itself, which the fleet must hear even with no outcomes. */
  private movedAlone = false;
  private hasJustFailed = false;
  private looksLeft = 0;
  private lastFailure: unknown;
  private watch = 0;
  private learntDuring = 0;

  constructor(
    private readonly breaker: Breaker,
    readonly partition: Partition,
    private readonly host: LinkHost,
  ) {
    this.createdAt = host.now();
    this.batch = new Batch(breaker, partition.machine);
    this.probes = new ProbeShare(host);
  }

  private get machine(): StateMachine {
    return this.partition.machine;
  }

  get awaitsProbeSlot(): boolean {
    const { allowance, hasRoom } = this.probes;
    return (
      this.fleet === 'open' &&
      this.machine.phase.state === 'half-open' &&
      allowance === 0 &&
      hasRoom
    );
  }

  succeeded(): void {
    this.batch.addSuccess();
    if (this.batch.watching && !this.queued) this.host.queue(this, 'later');
  }

  failed(cause: unknown): void {
    if (!reportsTripsOnly(this.breaker.settings)) this.report(cause, 'soon');
  }

  opening(cause: unknown): void {
    const { phase } = this.machine;
    this.hasJustFailed = true;
    if (this.fleet === 'open') this.proposesOpening = true;
    else {
      this.movedAlone = true;
      this.looksLeft = LOOKS_AFTER_OPENING;
      if (phase.state !== 'closed' || reportsTripsOnly(this.breaker.settings)) {
        this.report(cause, 'now');
      }
    }
    this.host.queue(this, 'now');
  }

  halfOpened(): void {
    // Otherwise the one instance that cannot reach the dependency would win slot after slot.
    const givesWay = this.hasJustFailed && this.breaker.settings.picksIntervals;
    this.hasJustFailed = false;
    this.probes = new ProbeShare(this.host, !givesWay);
    if (this.fleet === 'open') this.host.queue(this, 'now');
  }

  probeLimit(): number {
    const isLeased = this.fleet === 'open' && this.host.isConnected;
    return isLeased ? this.probes.allowance : this.breaker.settings.halfOpenCalls;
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
    else {
      this.batch.addSuccess();
      this.movedAlone = true;
    }
    this.host.queue(this, 'now');
  }

  controlled(control: Control): void {
    this.host.act(this.partition, control);
  }

  /** Forgets what the machine had to tell, as it starts on a new state. */
  restart(fleet: 'closed' | 'open' = 'closed'): void {
    this.fleet = fleet;
    this.proposesOpening = this.movedAlone = this.batch.watching = false;
    this.lastFailure = undefined;
    this.batch.clear();
  }

  /** The store may have gone back, so the record is read again. */
  verify(): void {
    if (this.generation === 0) return;
    this.wantsRecord = true;
    this.host.queue(this, 'soon');
  }

  /** This instance is leaving: it hands over its unused probe slots, and the successes that waited. */
  sayGoodbye(): void {
    const hasNews = this.fleet === 'open' ? this.probes.giveUp() : this.batch.release();
    if (hasNews) this.host.queue(this, 'now');
  }

  nextOperation(): LinkOperation | undefined {
    const news = this.nextNews() ?? (this.wantsRecord ? { type: 'read' } : undefined);
    this.wantsRecord = false;
    return news && { ...news, key: this.partition.key, generation: this.generation };
  }

  answered(operation: LinkOperation, result: OperationResult, request: number): void {
    const { record, applied, granted, pool } = result;
    if (operation.type === 'probe' && applied) this.probes.answered(operation, granted);
    this.receive(record, request);
    if (pool && record.generation === this.generation) this.judge(pool, record);
    if (this.fleet !== 'open' && !this.batch.isEmpty) this.host.queue(this, 'later');
  }

  /** The store may or may not have acted. Outcomes are dropped: by the next try they are stale. */
  unanswered(operation: LinkOperation): void {
    if (operation.generation !== this.generation) return;
    if (operation.type === 'open') this.proposesOpening = true;
    if (operation.type === 'probe') this.probes.noteChange();
    this.wantsRecord = true;
    this.host.queue(this, 'soon');
  }

  /** `request` is the one that the record answers, or 0 for an announcement. */
  receive(record: FleetRecord, request: number): void {
    // An older record is stale news, unless the store itself has gone back.
    if (record.generation < this.generation && request <= this.learntDuring) return;
    if (record.generation !== this.generation) this.adopt(record);
    this.probes.limitTo(this.breaker.settings.halfOpenCalls - record.othersProbes);
    if (record.watch === this.watch) return;
    this.watch = record.watch;
    if (record.watch !== 0) this.batch.watch();
    if (!this.batch.isEmpty) this.host.queue(this, 'soon');
  }

  private report(cause: unknown, urgency: Urgency): void {
    this.lastFailure = cause;
    this.batch.addFailure();
    this.host.queue(this, urgency);
  }

  private nextNews(): News | undefined {
    const { breaker, machine, proposesOpening } = this;
    const { phase, failedProbes, reason } = machine;
    const limit = breaker.settings.halfOpenCalls;
    this.proposesOpening = false;
    if (proposesOpening && phase.state === 'open' && !phase.forced) {
      return {
        type: 'open',
        interval: Math.ceil(phase.until - breaker.now()),
        failedProbes,
        reason,
      };
    }
    if (this.fleet === 'recovered') {
      return { type: 'probe', running: 0, leaseFor: 0, succeeded: limit, wants: false, limit };
    }
    if (this.fleet === 'open') {
      const hasNews = phase.state === 'half-open' && this.probes.hasNews;
      return hasNews ? this.probes.take(phase, limit, breaker.now()) : undefined;
    }
    if (this.batch.isEmpty && !this.movedAlone) return undefined;
    this.movedAlone = false;
    return toReport(this.batch.take(), machine, breaker.settings, breaker.now());
  }

  private judge(pool: Pool, record: FleetRecord): void {
    const { breaker, machine, lastFailure } = this;
    if (this.batch.isEmpty) this.lastFailure = undefined;
    const verdict = judgePool(pool, breaker.settings);
    if (verdict === undefined && !judgeLoners(pool, machine, breaker.settings)) {
      const isHealthy =
        record.watchRemaining <= 0 && tallyOf(pool, breaker.settings).failures === 0;
      if (isHealthy && this.batch.isEmpty) this.batch.watching = false;
      this.lookAgain();
      return;
    }
    this.proposesOpening = true;
    this.host.queue(this, 'now');
    if (verdict === undefined || machine.phase.state === 'open' || machine.phase.forced) return;
    const last = lastFailure === undefined ? '' : `, last: ${describeError(lastFailure)}`;
    machine.open(machine.intervalAfter(0, lastFailure), verdict + last);
  }

  /**
   * A pool just short of the threshold gains no failure once every instance has opened, but meets it
   * a moment later, as its successes leave the time window.
   */
  private lookAgain(): void {
    const { phase, failedProbes } = this.machine;
    if (phase.state !== 'open' || failedProbes > 0 || !this.breaker.settings.window?.duration) {
      return;
    }
    if (this.looksLeft-- <= 0) return;
    this.movedAlone = true;
    this.host.queue(this, 'later');
  }

  private adopt(record: FleetRecord): void {
    const { breaker, machine, host } = this;
    const wentBack = record.generation < this.generation;
    // A closing from before this link came before the machine's own outcomes, and must not clear them.
    const horizon = this.generation === 0 ? host.now() - this.createdAt : Infinity;
    const isRecent = record.age <= Math.max(horizon, breaker.settings.rampUp ?? 0);
    const isRecovery = !wentBack && record.generation !== (record.action?.generation ?? 0);
    this.generation = record.generation;
    this.learntDuring = host.requests;
    if (record.forced) return;
    // It was forced while it was not shared.
    if (machine.phase.forced) breaker.applyControl(this.partition, 'reset');

    if (record.isOpen) {
      if (wentBack && machine.phase.state === 'closed') this.offerAgain('recovered');
      else this.open(record);
    } else if (this.fleet === 'open' && !isRecovery) {
      this.offerAgain('closed');
    } else if (this.fleet === 'recovered') {
      // The machine closed first, and what it has counted since must stay.
      this.fleet = 'closed';
    } else if (isRecovery && isRecent) {
      this.restart();
      machine.recover(record.reason, record.age);
    }
  }

  /** The store has lost the last transition, which the machine still stands by. */
  private offerAgain(fleet: 'closed' | 'recovered'): void {
    this.fleet = fleet;
    this.proposesOpening = fleet === 'closed';
    this.host.queue(this, 'soon');
  }

  private open(record: FleetRecord): void {
    const { machine } = this;
    this.restart('open');
    this.breaker.environment.events.withoutInterruption(() => {
      machine.open(Math.max(0, record.remaining), record.reason, record.failedProbes);
      // With no time left, the fleet is half-open already.
      machine.current();
    });
  }
}
