import { average, CHANGE, ENOUGH, LATE_SHARE } from './evidence.js';
import { Round } from './round.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** Below this, answers are the first of a slow spell, and have overtaken the others. */
const LEAST_ORDER = 0.6;
/** With no rise in this many calls' time, the latency is level. */
const LEVEL_TRIPS = 6;

/** Counts doublings. */
const octave = (place: number): number => 32 - Math.clz32(place);

/** What a round has shown. */
export interface Queue {
  readonly round: Round;
  /** What even a quick call waits, unless that is known to be no queue's doing. */
  readonly wait: number;
  readonly isGrowing: boolean;
  /** It is at a new high, and by Little's law a call sent now would time out. */
  readonly isDoomed: boolean;
}

/** Tells a queue from a slow spell. In a queue, calls end in order, and each waits longer than the last. */
export class QueueWatch {
  /** A latency that a cap was seen not to cure. */
  private slow = 0;
  /** What calls have lately taken, for each doubling of the calls in flight. */
  private readonly byLoad: (number | undefined)[] = [];
  private round = new Round();
  private highest: Round | undefined = undefined;
  private roseAt = 0;
  private rises = 0;

  constructor(private readonly traffic: Traffic) {
    traffic.base = traffic.latency;
  }

  /** Gives the queue at the end of each round. */
  record(sample: CallSample, took: number, isTimeout: boolean): Queue | undefined {
    const { round, traffic, byLoad } = this;
    const load = octave(sample.place);
    // The last calls to end are the slowest, so the average spans all that ran together.
    byLoad[load] = average(byLoad[load] ?? took, took, Math.max(ENOUGH, sample.place / 2));
    if (!round.add(sample, took, isTimeout, traffic.now)) return undefined;
    this.round = new Round();
    const isHigh = this.follow(round);
    const isGrowing = this.rises >= ENOUGH;
    // A call that met a quarter as many would have been quicker in a queue.
    const withFewer = byLoad[octave(round.place) - 2] ?? 0;
    const wait = round.latency >= CHANGE * Math.max(this.slow, withFewer) ? round.floor : 0;
    const forecast = (wait * traffic.inFlight) / round.place;
    const isDoomed = isGrowing && isHigh && forecast >= LATE_SHARE * traffic.patience;
    return { round, wait, isGrowing, isDoomed };
  }

  /** A cap did not cure this latency. */
  tolerate(latency: number): void {
    this.slow = latency;
  }

  /** A forecast was wrong, so from now on only calls that are late show a queue. */
  distrust(): void {
    this.slow = Math.max(this.slow, (LATE_SHARE * this.traffic.patience) / CHANGE);
  }

  /** A cap has brought the latency down to this. */
  noteRelief(latency: number): void {
    this.slow = Math.min(this.slow, latency);
  }

  /** Forgets the rounds so far. */
  restart(): void {
    this.round = new Round();
    this.highest = undefined;
    this.rises = 0;
  }

  /** Counts the rises. `false` in a dip. */
  private follow(round: Round): boolean {
    const { highest, traffic } = this;
    const length = Math.max(round.latency, round.answers * (traffic.successGap ?? 0));
    const isLevel = traffic.now - this.roseAt > LEVEL_TRIPS * length;
    if (!highest || round.order < LEAST_ORDER) this.mark(round, 0);
    else if (isLevel || round.floor * CHANGE ** 2 < highest.floor) {
      traffic.base = isLevel ? round.latency : Math.min(traffic.base, round.latency);
      this.mark(round, 0);
    } else if (round.floor >= CHANGE * highest.floor && round.place >= CHANGE * highest.place) {
      this.mark(round, this.rises + 1);
    } else return round.floor >= highest.floor;
    return true;
  }

  private mark(highest: Round, rises: number): void {
    this.highest = highest;
    this.roseAt = this.traffic.now;
    this.rises = rises;
  }
}
