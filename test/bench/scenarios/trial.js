import { chance } from './chance.js';
import { drawWorld } from './scenarios.js';
import { VirtualTime } from './virtual-time.js';

const REJECTION_MS = 2;

/** One call, with its luck drawn beforehand, so that every subject meets the same. */
export class Call {
  wasSent = false;

  constructor(trial, draw) {
    const { world, time } = trial;
    this.trial = trial;
    this.at = time.now;
    this.latency = world.latency * Math.exp(world.spread * draw.normal()) * world.slowdown(this.at);
    this.hasError = draw.next() < world.errors(this.at);
    this.endpoint = draw.next();
  }

  /** It would fail even if it were the only call. */
  get isDoomed() {
    return this.hasError || this.latency >= this.trial.world.timeout;
  }

  send(onSuccess, onFailure) {
    Object.assign(this, { wasSent: true, onSuccess, onFailure });
    this.trial.world.dependency.receive(this);
  }

  serve() {
    this.trial.time.after(this.latency, this.hasError ? this.onFailure : this.onSuccess);
  }

  reject() {
    this.trial.time.after(REJECTION_MS, this.onFailure);
  }
}

/** One scenario and seed for one subject. Callers keep coming, whatever became of earlier ones. */
export class Trial {
  time = new VirtualTime();
  /** From the trouble's start to the end of the run. */
  after = { succeeded: 0 };
  /** While the trouble lasts. */
  during = { offered: 0, wasted: 0 };
  /** From the very start, so that what a subject refuses before any trouble shows too. */
  overall = { offered: 0, sent: 0 };

  constructor(scenario, seed, mostCalls) {
    this.names = [scenario, seed];
    this.world = drawWorld(scenario, seed, this.time, mostCalls);
  }

  /** When the last call has had its answer. */
  get over() {
    return this.world.end + this.world.timeout + 10;
  }

  /** `create(world)` gives one instance's `(call, done) => void`; `done` takes whether it succeeded. */
  async run(create) {
    await this.time.standIn(chance('subject', ...this.names).next, async () => {
      this.start(create);
      await this.time.runUntil(this.over);
    });
    const { after, during, overall, world } = this;
    return { after, during, overall, collapses: world.dependency.collapses ?? 0 };
  }

  start(create) {
    const { instances, rate, surge, burst, rival } = this.world;
    for (let instance = 0; instance < instances; instance++) {
      const guard = create(this.world);
      const draw = chance(instance, ...this.names);
      const offer = () => {
        const call = new Call(this, draw);
        guard(call, (succeeded) => this.#record(call, succeeded));
      };
      this.#repeat(offer, (now) => (1000 * draw.exponential()) / (rate * surge(now)));
      if (!burst) continue;
      const offerMany = () => Array.from({ length: burst.size }, offer);
      this.#repeat(offerMany, () => burst.every * draw.between(1, 2));
    }
    if (!rival) return;
    const draw = chance('rival', ...this.names);
    this.#repeat(
      () => new Call(this, draw).send(),
      () => draw.exponential() / rival,
    );
  }

  #repeat(work, gapAt) {
    const { time, world } = this;
    let due = gapAt(0);
    const turn = () => {
      for (; due <= time.now; due += gapAt(due)) work();
      if (due < world.end) time.after(Math.ceil(due - time.now), turn);
    };
    turn();
  }

  #record({ at, wasSent, isDoomed }, succeeded) {
    const { start, duration } = this.world;
    this.overall.offered++;
    this.overall.sent += wasSent;
    if (at < start) return;
    this.after.succeeded += succeeded;
    if (at >= start + duration) return;
    this.during.offered++;
    this.during.wasted += wasSent && !succeeded && !isDoomed;
  }
}
