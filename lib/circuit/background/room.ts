import { retryAfterHeader } from '../../failures/retry-after-header.js';
import { Policy } from '../../options/policy.js';
import type { Admission } from '../admission/admission.js';
import type { Config } from '../config.js';
import { LONGEST_ASKED_MS } from '../open-interval.js';
import type { Permit } from '../phase.js';
import type { StateMachine } from '../state-machine.js';
import type { Clock } from '../time/clock.js';
import { AdaptivePace } from './adaptive-pace.js';
import type { Pace, Report } from './pace.js';
import { SlowStart } from './slow-start.js';

/** Nothing announces that a probe's lease has ended, or that the fleet allows one. */
const PROBE_POLL_MS = 100;
/** While other calls come this often, they are the probes: a job's next record may be a bad one. */
const OTHERS_PROBE_MS = 2000;
/** After another call is held back, background calls stand aside for this long. */
const YIELD_MS = 300;
/** One background call goes first once none has started for this long, and this many others have. */
const STARVED_MS = 1000;
const STARVED_CALLS = 10;
/** Another call that has waited this long for a slot makes background calls leave one free. */
const LONG_WAIT_MS = 100;
/** What a job has shown is out of date after this long. */
const MEMORY_MS = 60_000;

/** A background call, as far as its room goes. */
export interface Candidate {
  /** The permit of the call that it is part of. */
  readonly pass: Permit | undefined;
  /** It is the first inside a call that has had its turn, so it is that call's work. */
  readonly sharesTurn: boolean;
}

export interface RoomParts {
  readonly config: Config;
  readonly environment: Clock;
  readonly machine: StateMachine;
  readonly admission: Admission;
}

/** Whether a circuit or key has room for a background call, slots apart. */
export class Room {
  /** The background calls that await their first answer. */
  running = 0;
  private pace: Pace;
  private pausedUntil = 0;
  /** When the call was rejected that set the pause, if that was no background call. */
  private pausedByOtherAt = Infinity;
  private otherArrivedAt = -Infinity;
  private yieldsUntil = 0;
  private sparesUntil = 0;
  private startedAt: number;
  private othersSince = 0;

  constructor(private readonly parts: RoomParts) {
    this.pace = this.newPace();
    this.startedAt = parts.environment.now();
  }

  get rate(): number | undefined {
    return this.pace.rate;
  }

  get isPaused(): boolean {
    return this.now < this.pausedUntil;
  }

  get isStarved(): boolean {
    return this.othersSince >= STARVED_CALLS && this.now - this.startedAt >= STARVED_MS;
  }

  /** The slots to leave free. */
  get spare(): number {
    const { maxConcurrent = 1 } = this.parts.config.settings;
    return Number(maxConcurrent > 1 && this.now < this.sparesUntil);
  }

  private get now(): number {
    return this.parts.environment.now();
  }

  private get isIdle(): boolean {
    return this.running === 0 && this.now - Math.max(this.startedAt, this.pausedUntil) > MEMORY_MS;
  }

  /** Milliseconds until the call may start. `Infinity` until the state changes or a call ends. */
  delayFor({ pass, sharesTurn }: Candidate): number {
    const { machine, admission, config } = this.parts;
    if (config.settings.observeOnly) return 0;
    const phase = machine.current();
    if (phase.state === 'open') return Infinity;
    const isProbe = phase.state === 'half-open' && pass?.phase !== phase;
    if (sharesTurn && !isProbe) return 0;
    const { now } = this;
    if (now < this.pausedUntil && !phase.forced) return this.pausedUntil - now;
    if (isProbe) {
      const mayProbe = now - this.otherArrivedAt >= OTHERS_PROBE_MS && machine.needsProbe(phase);
      return mayProbe ? 0 : PROBE_POLL_MS;
    }
    if (this.isStarved) return 0;
    if (now < this.yieldsUntil) return this.yieldsUntil - now;
    if (admission.ramp && this.running > 0) return STARVED_MS;
    return this.pace.delay(this.running, admission.limit?.figures);
  }

  /** A new job learns its pace afresh. */
  forgetIfIdle(): void {
    if (this.isIdle) this.restart();
  }

  restart(): void {
    this.pace = this.newPace();
    this.startedAt = this.now;
    this.othersSince = 0;
  }

  reset(): void {
    this.restart();
    this.pausedUntil = this.yieldsUntil = 0;
  }

  recovered(): void {
    this.pace.recovered();
    this.yieldsUntil = 0;
  }

  /** Returns the way to undo that, for a call that turns out to send nothing yet. */
  spend(): () => void {
    const { startedAt, othersSince, pace } = this;
    this.startedAt = this.now;
    this.othersSince = 0;
    pace.spend(1);
    return () => {
      Object.assign(this, { startedAt, othersSince });
      pace.spend(-1);
    };
  }

  record(report: Report): void {
    const { result, cause, startedAt, isBackground } = report;
    const asked = result === 'failed' ? retryAfterHeader(cause) : undefined;
    if (asked) this.pause(Math.min(asked, LONGEST_ASKED_MS), isBackground);
    // That other caller's quota was its own.
    else if (result === 'succeeded' && startedAt > this.pausedByOtherAt) this.pausedUntil = 0;
    this.pace.record(report);
  }

  // Other calls

  otherArrived(): void {
    this.otherArrivedAt = this.now;
  }

  otherStarted(): void {
    this.othersSince++;
    this.pace.otherStarted();
  }

  /** By ramp-up or by the policy's limit. */
  otherHeldBack(): void {
    this.yieldsUntil = this.now + YIELD_MS;
  }

  otherWaited(milliseconds: number): void {
    if (milliseconds >= LONG_WAIT_MS) this.sparesUntil = this.now + MEMORY_MS;
  }

  private pause(milliseconds: number, isBackground: boolean): void {
    const { now } = this;
    const isJobs = isBackground || (this.isPaused && this.pausedByOtherAt === Infinity);
    this.pausedByOtherAt = isJobs ? Infinity : now;
    this.pausedUntil = Math.max(this.pausedUntil, now + milliseconds);
  }

  private newPace(): Pace {
    const { config, environment } = this.parts;
    const isAdaptive = config.settings.policy === Policy.Adaptive;
    return isAdaptive ? new AdaptivePace(environment) : new SlowStart(environment);
  }
}
