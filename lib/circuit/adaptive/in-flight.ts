import { LinkedList } from '../linked-list.js';
import type { Latency } from './latency.js';
import type { CallSample } from './sample.js';

/** A timely call outweighs three late ones: a queue delays every call, a long tail only some. */
const TIMELY_WEIGHT = 3;
/** Late calls that are no longer chance. A busy circuit can afford to wait for more. */
const LEAST_EVIDENCE = 4;
const EVIDENCE_SHARE = 0.05;
const MOST_EVIDENCE = 50;
/** After this long with nothing in flight, the calls before tell nothing of a queue. */
const STALE_MS = 5000;

/** One closed period's calls that wait for an answer. It finds them late while they run. */
export class InFlight {
  count = 0;
  /** The place of the latest call found late. */
  latePlace = 0;
  private readonly timely = new LinkedList<CallSample>();
  private late: LinkedList<CallSample> | undefined = undefined;
  /** Timely calls that were admitted after the youngest one in flight. */
  private timelyAfter = 0;
  /** Late calls less timely ones, in the order of their admission. */
  private lateness = 0;
  private unanswered = 0;
  /** Or when calls began to wait after an idle spell. */
  private answeredAt: number;
  private answeredStart: number | undefined = undefined;

  constructor(
    private readonly latency: Latency,
    now: number,
  ) {
    this.answeredAt = now;
  }

  get areTimely(): boolean {
    return this.lateness <= TIMELY_WEIGHT * this.timelyAfter;
  }

  get areQueueing(): boolean {
    if (this.lateness < LEAST_EVIDENCE) return false;
    const evidence = LEAST_EVIDENCE + EVIDENCE_SHARE * this.count;
    return (
      this.lateness >= (this.latency.isGuessed ? MOST_EVIDENCE : Math.min(evidence, MOST_EVIDENCE))
    );
  }

  /** Enough calls are late, with no answer since they were sent, to suspect a hang. */
  get areUnanswered(): boolean {
    return this.unanswered >= (this.latency.isGuessed ? MOST_EVIDENCE : LEAST_EVIDENCE);
  }

  /** Whether a call sent at this time, or later, has had an answer. */
  isOvertaken(startedAt: number): boolean {
    return this.answeredStart !== undefined && startedAt <= this.answeredStart;
  }

  hasAnySince(time: number): boolean {
    const youngest = this.timely.last ?? this.late?.last;
    return youngest !== undefined && youngest.startedAt >= time;
  }

  silentFor(now: number): number {
    return now - this.answeredAt;
  }

  add(sample: CallSample): void {
    if (this.count === 0 && this.unanswered === 0) this.answeredAt = sample.startedAt;
    sample.place = ++this.count;
    sample.timelyBefore = this.timelyAfter;
    this.timelyAfter = 0;
    (sample.list = this.timely).append(sample);
  }

  remove(sample: CallSample, hasAsked: boolean): void {
    const { list, next } = sample;
    if (list === undefined) return;
    if (list === this.timely) {
      const timely = Math.min(MOST_EVIDENCE, sample.timelyBefore + Number(hasAsked));
      if (next) next.timelyBefore += timely;
      else this.timelyAfter += timely;
    }
    list.remove(sample);
    sample.list = undefined;
    this.count--;
    if (this.count === 0 && this.areTimely) this.lateness = 0;
  }

  noteAnswer({ startedAt, took = 0 }: CallSample, now: number): void {
    this.answeredAt = now;
    this.answeredStart = Math.max(startedAt, this.answeredStart ?? startedAt);
    this.unanswered = 0;
    // Calls that a quick one has overtaken are in no queue, and must not keep a cap full.
    while (this.late?.first && took < this.latency.late / 2) this.remove(this.late.first, true);
  }

  forgiveAll(): void {
    this.lateness = 0;
  }

  review(now: number): void {
    if (this.count === 0) {
      if (this.lateness > 0 && this.silentFor(now) > STALE_MS) this.forgiveAll();
      return;
    }
    const { timely, latency } = this;
    const oldest = this.late?.first ?? timely.first;
    if (this.lateness === 0 && !(oldest && latency.mayBeLate(now - oldest.startedAt))) return;
    const { late } = latency;
    while (timely.first && now - timely.first.startedAt >= late) this.markLate(timely.first);
    // Calls that never end must not fill a cap for good.
    while (this.late?.first && now - this.late.first.startedAt > latency.patience) {
      this.remove(this.late.first, true);
    }
    const { first } = timely;
    if (this.lateness === 0) return;
    this.forgive(first ? first.timelyBefore : this.timelyAfter);
    if (first) first.timelyBefore = 0;
    else this.timelyAfter = 0;
  }

  private markLate(sample: CallSample): void {
    this.forgive(sample.timelyBefore);
    this.lateness = Math.min(MOST_EVIDENCE, this.lateness + 1);
    this.latePlace = sample.place;
    if (!this.isOvertaken(sample.startedAt)) this.unanswered++;
    this.timely.remove(sample);
    (sample.list = this.late ??= new LinkedList()).append(sample);
  }

  private forgive(timelyCalls: number): void {
    this.lateness = Math.max(0, this.lateness - TIMELY_WEIGHT * timelyCalls);
  }
}
