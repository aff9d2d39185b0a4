import type { Breaker } from '../circuit/breaker.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { CallTotals } from '../circuit/state.js';
import type { RecentCalls } from './frame.js';
import { Histogram } from './histogram.js';
import { isLimiting } from './limiting.js';
import { Meter, type Reading } from './meter.js';
import {
  LATENCIES,
  OUTCOMES,
  RECENT_SECONDS,
  type Row,
  shorten,
  type Stretch,
  Timeline,
} from './timeline.js';

/** Fewer may be listeners, which wait for their first value for as long as it takes. */
const LEAST_HANGING = 3;

/** One circuit's calls, second by second, from its lifetime totals and its meter. */
export class Traffic {
  readonly timeline = new Timeline();
  readonly meter: Meter;
  /** A circuit can open and close again between two samples. */
  hasReclosed = false;
  private totals: CallTotals = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };
  /** One for each recent second, oldest first. Those with nothing to tell are not kept. */
  private readonly readings: (Reading | undefined)[] = [];
  /** How long calls have been in flight with no answer to any. */
  private silentSeconds = 0;
  /** Of the latest second with answers, which the timeline may have forgotten. */
  private latestP99 = 0;

  constructor(private readonly breaker: Breaker) {
    breaker.meter = this.meter = new Meter(breaker);
  }

  /** Calls have been refused for want of a slot. */
  get isBusy(): boolean {
    return this.readings.some((reading) => reading?.wasBusy);
  }

  /** A call has failed in the recent seconds, or since the last sample. */
  get hasFailures(): boolean {
    const isNew = this.breaker.root.calls.failed > this.totals.failed;
    return isNew || this.timeline.sum(['failed'], RECENT_SECONDS) > 0;
  }

  /** Set while calls have had no answer for twice as long as the slowest took lately. */
  get hang(): { calls: number; seconds: number } | undefined {
    const { meter, silentSeconds: seconds } = this;
    if (seconds < RECENT_SECONDS || meter.unanswered < LEAST_HANGING) return undefined;
    const slowest = Math.max(this.timeline.max('p99'), this.latestP99) || (meter.timeout ?? 0);
    return seconds * 1000 < 2 * slowest ? undefined : { calls: meter.unanswered, seconds };
  }

  recent(): RecentCalls | undefined {
    const { timeline, readings } = this;
    const calls = timeline.sum(OUTCOMES, RECENT_SECONDS);
    if (calls === 0) return undefined;
    const percent = (row: 'failed' | 'refused' | 'fallback'): number =>
      shorten(Math.min(100, (100 * timeline.sum([row], RECENT_SECONDS)) / calls));
    return {
      perSecond: shorten(calls / readings.length),
      failedPercent: percent('failed'),
      refusedPercent: percent('refused'),
      fallbackPercent: percent('fallback'),
      ...Histogram.merge(readings.flatMap((reading) => reading?.latencies ?? [])).percentiles(),
    };
  }

  /** A late timer's calls are spread over the time that it missed, so that they make no spike. */
  sample(seconds: number, elapsed: number): void {
    const snapshot = takeSnapshot(this.breaker, this.breaker.root);
    const reading = this.meter.take();
    const latencies = reading.latencies.percentiles();
    const stretch: Stretch = {};
    const record = (row: Row, value = 0): void => {
      if (value > 0) stretch[row] = Array<number>(seconds).fill(value);
    };
    for (const row of OUTCOMES) record(row, (snapshot.calls[row] - this.totals[row]) / elapsed);
    for (const row of LATENCIES) record(row, latencies?.[row]);
    record('fallback', reading.fallbacks / elapsed);
    if (isLimiting(snapshot)) record('limiting', 1);
    if (snapshot.state !== 'closed' || this.hasReclosed) record('notClosed', 1);
    this.timeline.append(seconds, stretch);
    if (latencies) this.latestP99 = latencies.p99;
    const hasAnswer = latencies !== undefined || stretch.succeeded !== undefined;
    this.silentSeconds = hasAnswer || this.meter.unanswered <= 0 ? 0 : this.silentSeconds + seconds;
    this.totals = snapshot.calls;
    this.hasReclosed = false;
    for (let missed = 1; missed < seconds; missed++) this.readings.push(undefined);
    this.readings.push(latencies || reading.wasBusy ? reading : undefined);
    this.readings.splice(0, this.readings.length - RECENT_SECONDS);
  }
}
