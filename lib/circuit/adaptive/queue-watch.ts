import { average, CHANGE, ENOUGH, RUN } from './evidence.js';
import { Round } from './round.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** Below this, answers are the first of a slow spell, and have overtaken the others. */
const LEAST_ORDER = 0.6;

/** Counts doublings. */
const octave = (place: number): number => 32 - Math.clz32(place);

/** Tells a queue from a slow spell. In a queue, calls end in order, and each waits longer than the last. */
export class QueueWatch {
  latest: Round | undefined = undefined;
  /** A latency that a cap was seen not to cure. */
  slow = 0;
  /** What calls have lately taken, for each doubling of the calls in flight. */
  private readonly byLoad: (number | undefined)[] = [];
  private round = new Round();
  private highest: Round | undefined = undefined;
  private roseAt = 0;
  private rises = 0;

  constructor(private readonly traffic: Traffic) {
    traffic.base = traffic.latency;
  }

  /** What even a quick call waits, unless that is known to be no queue's doing. */
  get wait(): number {
    const { latest } = this;
    if (latest === undefined) return 0;
    // A call that met a quarter as many would have been quicker in a queue.
    const withFewer = this.byLoad[octave(latest.place) - 2] ?? 0;
    return latest.latency >= CHANGE * Math.max(this.slow, withFewer) ? latest.floor : 0;
  }

  get isGrowing(): boolean {
    return this.rises >= ENOUGH;
  }

  /** At each new high of a growing queue, gives what a call sent now would wait, by Little's law. */
  record(sample: CallSample, took: number, isTimeout: boolean): number {
    const { round, highest, traffic } = this;
    const load = octave(sample.place);
    this.byLoad[load] = average(this.byLoad[load] ?? took, took, ENOUGH);
    if (!round.add(sample, took, isTimeout, traffic.now)) return 0;
    this.latest = round;
    this.round = new Round();
    const length = Math.max(round.latency, round.answers * (traffic.successGap ?? 0));
    const isLevel = traffic.now - this.roseAt > RUN * length;
    if (!highest || round.order < LEAST_ORDER) this.mark(round, 0);
    else if (isLevel || round.floor * CHANGE ** 2 < highest.floor) {
      traffic.base = isLevel ? round.latency : Math.min(traffic.base, round.latency);
      this.mark(round, 0);
    } else if (round.floor >= CHANGE * highest.floor && round.place >= CHANGE * highest.place) {
      this.mark(round, this.rises + 1);
    } else if (round.floor < highest.floor) return 0;
    return this.isGrowing ? (this.wait * traffic.inFlight) / round.place : 0;
  }

  /** Forgets the rounds so far. */
  restart(): void {
    this.round = new Round();
    this.latest = this.highest = undefined;
    this.rises = 0;
  }

  private mark(highest: Round, rises: number): void {
    this.highest = highest;
    this.roseAt = this.traffic.now;
    this.rises = rises;
  }
}
