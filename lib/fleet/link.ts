import type { Breaker, FleetLink } from '../circuit/breaker.js';
import type { Partition } from '../circuit/partition.js';
import type { Control } from '../circuit/phase.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { describeError } from '../failures/describe-error.js';
import { Batch } from './batch.js';
import { Deferral, type DeferralListener } from './deferral.js';
import { OwnOutcomes } from './own-outcomes.js';
import type { SuccessInterval } from './success-interval.js';
import type { Urgency } from './throttle.js';
import { judgeLoners, judgePool, reportsTripsOnly, tallyOf, toReport } from './pooling.js';
import { ASK_EVERY_MS, ProbeShare } from './probe-share.js';
import {
  type FleetRecord,
  type LinkOperation,
  type News,
  type OperationResult,
  type Pool,
  SUCCEEDING_ELSEWHERE,
} from './protocol.js';
import type { Cancel } from './runtime.js';

/** About a second's worth. */
const LOOKS_AFTER_OPENING = 10;

export interface LinkHost {
  readonly isConnected: boolean;
  /** Changes with every request, which dates what a link learns. */
  readonly requests: number;
  readonly successInterval: SuccessInterval;
  now(): number;
  after(milliseconds: number, work: () => void): Cancel;
  queue(link: Link, urgency: Urgency): void;
  /** An operator acted on this instance. */
  act(partition: Partition, control: Control): void;
  /** For the log: the machine does not follow the fleet. */
  differs(key: string | undefined, how: string): void;
}

/**
 * Keeps one state machine in step with its record, operators' actions apart. The machine always acts
 * first and by itself; the link tells the fleet afterwards, and moves it when the fleet knows better.
 * Unless `quorum` is set, the fleet does not know better than the machine's own calls.
 */
export class Link implements FleetLink, DeferralListener {
  /** Waiting in the host's queue. */
  queued = false;
  private generation = 0;
  private readonly createdAt: number;
  private readonly batch: Batch;
  private readonly own: OwnOutcomes;
  private probes: ProbeShare;
  /** `'recovered'`: open, as far as the fleet knows, but this instance's probes have closed it. */
  private fleet: 'closed' | 'open' | 'recovered' = 'closed';
  /** The fleet is open, and the machine has stayed closed. */
  private deferral: Deferral | undefined;
  /** The fleet's last opening. */
  private opened = { reason: '', failedProbes: 0, until: 0 };
  private proposesOpening = false;
  /** An opening that the pool calls for, though the machine stays closed. */
  private proposal: News | undefined;
  /** A success has more to do than be counted. */
  private awaitsSuccess = false;
  /** The fleet has closed and the machine has not. Its failures are then no news to the fleet. */
  private isSickAlone = false;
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
    this.own = new OwnOutcomes(partition.calls, host.successInterval);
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
    if (!this.awaitsSuccess) return;
    const { batch, deferral } = this;
    this.awaitsSuccess = batch.watching || deferral !== undefined;
    this.own.succeeded();
    if (deferral) deferral.succeeded();
    else if (batch.watching && !this.queued) this.host.queue(this, 'later');
  }

  failed(cause: unknown): void {
    this.noteFailure();
    if (this.deferral) this.deferral.failed(this.own.failures);
    else if (!reportsTripsOnly(this.breaker.settings)) this.report(cause, 'soon');
  }

  opening(cause: unknown): void {
    const { phase } = this.machine;
    this.hasJustFailed = true;
    if (phase.state !== 'closed' || this.own.failures === 0) this.noteFailure();
    if (this.isSickAlone) return;
    if (this.deferral) this.restart('open');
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
    const { picksIntervals, alwaysFollows } = this.breaker.settings;
    const givesWay =
      this.hasJustFailed && (picksIntervals || (!alwaysFollows && this.machine.failedProbes > 0));
    this.hasJustFailed = false;
    this.probes = new ProbeShare(this.host, !givesWay);
    if (this.fleet !== 'open') return;
    this.host.queue(this, 'now');
    // After a long interval, a quiet instance should not have to refuse a call to ask.
    if (givesWay && !picksIntervals) {
      this.host.after(ASK_EVERY_MS + 1, this.probeChanged.bind(this, 'wanted'));
    }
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
    this.proposesOpening = this.isSickAlone = false;
    this.own.succeeded();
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

  disagreed(): void {
    const how = `stays closed, as its own calls succeed; the fleet opened: ${this.opened.reason}`;
    this.host.differs(this.partition.key, how);
  }

  disproved(): void {
    this.offerAgain('recovered');
  }

  follow(): void {
    const { machine } = this;
    const { until, reason, failedProbes } = this.opened;
    this.restart('open');
    this.breaker.environment.events.withoutInterruption(() => {
      machine.open(Math.max(0, Math.round(until - this.host.now())), reason, failedProbes);
      // With no time left, the fleet is half-open already.
      machine.current();
    });
  }

  /** An operator has acted, which ends whatever went before. */
  startOver(): void {
    this.own.clear();
    this.restart();
  }

  /** The fleet moves the machine no more. */
  stop(): void {
    this.deferral?.end();
    this.deferral = undefined;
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
    this.awaitsSuccess = true;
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
    if (record.watch !== 0) {
      this.batch.watch();
      this.awaitsSuccess = true;
      if (this.lastFailure === undefined) this.own.othersBeganFailing(this.host.now());
    }
    if (!this.batch.isEmpty) this.host.queue(this, 'soon');
  }

  /** Forgets what the machine had to tell, as it starts on a new state. */
  private restart(fleet: 'closed' | 'open' = 'closed'): void {
    this.stop();
    this.fleet = fleet;
    this.proposesOpening = this.isSickAlone = this.movedAlone = this.batch.watching = false;
    this.lastFailure = this.proposal = undefined;
    this.batch.clear();
  }

  private noteFailure(): void {
    this.own.failures++;
    this.awaitsSuccess = true;
  }

  private report(cause: unknown, urgency: Urgency): void {
    this.lastFailure = cause;
    this.batch.addFailure();
    this.host.queue(this, urgency);
  }

  private nextNews(): News | undefined {
    const { breaker, machine, proposesOpening, proposal } = this;
    const { phase, failedProbes, reason } = machine;
    const limit = breaker.settings.halfOpenCalls;
    this.proposesOpening = false;
    this.proposal = undefined;
    if (proposesOpening && phase.state === 'open' && !phase.forced) {
      return {
        type: 'open',
        interval: Math.ceil(phase.until - breaker.now()),
        failedProbes,
        reason,
      };
    }
    if (proposal) return proposal;
    if (this.fleet === 'recovered') {
      const why = this.deferral && { reason: SUCCEEDING_ELSEWHERE };
      return {
        type: 'probe',
        running: 0,
        leaseFor: 0,
        succeeded: limit,
        wants: false,
        limit,
        ...why,
      };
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
    const [interval, reason] = [machine.intervalAfter(0, lastFailure), verdict + last];
    if (!this.mayBeHealthy()) machine.open(interval, reason);
    else this.proposal = { type: 'open', interval: Math.ceil(interval), failedProbes: 0, reason };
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
      if (wentBack && machine.phase.state === 'closed' && !this.deferral) {
        this.offerAgain('recovered');
      } else this.open(record);
    } else if (this.deferral) {
      this.own.fleetClosed();
      this.restart();
    } else if (this.fleet === 'open' && !isRecovery) {
      this.offerAgain('closed');
    } else if (this.fleet === 'recovered') {
      // The machine closed first, and what it has counted since must stay.
      this.fleet = 'closed';
    } else if (isRecovery && isRecent) {
      this.close(record);
    }
  }

  /** The store has lost the last transition, which the machine still stands by. */
  private offerAgain(fleet: 'closed' | 'recovered'): void {
    this.fleet = fleet;
    this.proposesOpening = fleet === 'closed';
    this.host.queue(this, 'soon');
  }

  /** Whether this instance's own calls are to be heard before the fleet's word opens it. */
  private mayBeHealthy(): boolean {
    if (this.breaker.settings.alwaysFollows || this.machine.phase.state !== 'closed') return false;
    return this.deferral !== undefined || this.own.doubtsOpening(this.host.now());
  }

  private open({ reason, failedProbes, remaining }: FleetRecord): void {
    const { own, host } = this;
    const now = host.now();
    this.opened = { reason, failedProbes, until: now + remaining };
    if (!this.mayBeHealthy()) this.follow();
    else if (this.deferral === undefined) {
      this.restart('open');
      const deferral = (this.deferral = new Deferral(host, this, own.patience(now)));
      this.awaitsSuccess = true;
      if (own.hasSucceededMeanwhile(now)) deferral.succeeded();
      // The log may have called back in.
      if (this.deferral === deferral) deferral.failed(own.failures);
    } else if (this.fleet === 'recovered') host.queue(this, 'soon');
  }

  private close({ reason, age }: FleetRecord): void {
    const { breaker, own, machine } = this;
    const isClosed = machine.phase.state === 'closed';
    // One that would not have followed the opening has nothing to ramp up from.
    const isHealthy = this.mayBeHealthy();
    this.restart();
    if (!breaker.settings.alwaysFollows && !isClosed && own.doubtsClosing(reason)) {
      this.isSickAlone = true;
      const how = `waits for a probe of its own, as its calls fail; the fleet closed: ${reason}`;
      this.host.differs(this.partition.key, how);
      return;
    }
    own.fleetClosed();
    if (!isHealthy) machine.recover(reason, age);
  }
}
