import { quantile } from '../report.js';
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
    const [latency, luck] = [world.latency * Math.exp(world.spread * draw.normal()), draw.next()];
    this.endpoint = draw.next();
    this.latency = latency * world.slowdown(this.at, this.endpoint);
    this.hasError = luck < world.errors(this.at, this.endpoint);
    this.isFound = this.endpoint < world.found;
  }

  /** It would fail even if it were the only call. */
  get isDoomed() {
    return this.hasError || this.latency >= this.trial.world.timeout;
  }

  send(onSuccess, onFailure) {
    Object.assign(this, { wasSent: true, onSuccess, onFailure });
    this.trial.world.dependency.receive(this);
  }

  serve(latency = this.latency, fails = this.hasError) {
    this.trial.time.after(latency, fails ? this.onFailure : this.onSuccess);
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
  /** The calls that would succeed alone, from the very start. */
  good = { offered: 0, refused: 0 };
  /** How long the successes took, in the trouble's second half. */
  #latencies = [];

  constructor(scenario, seed, options) {
    this.names = [scenario, seed];
    this.world = drawWorld(scenario, seed, this.time, options);
  }

  /** When the last call has had its answer. */
  get over() {
    return this.world.end + (this.world.timeout ?? 0) + 10;
  }

  /** `create(world)` gives one instance's `(call, done) => void`; `done` takes whether it succeeded. */
  async run(create) {
    await this.time.standIn(chance('subject', ...this.names).next, async () => {
      this.start(create);
      await this.time.runUntil(this.over);
    });
    const { after, during, good, world } = this;
    const usual = world.latency * Math.exp(world.spread ** 2 / 2);
    const bound = Math.max(world.timeout / 4, 3 * usual * world.slowdown(world.start));
    const [wait, longWait] = [0.5, 0.9].map((share) => quantile(this.#latencies, share) / bound);
    return { after, during, good, wait, longWait, collapses: world.dependency.collapses ?? 0 };
  }

  start(create) {
    const { time, world } = this;
    const { instances, rate, surge, burst, rival, callers, end } = world;
    for (let instance = 0; instance < instances; instance++) {
      const guard = create(world);
      const draw = chance(instance, ...this.names);
      const offer = (traits, then) => {
        const call = Object.assign(new Call(this, draw), traits);
        this.good.offered += !call.isDoomed;
        guard(call, (succeeded) => {
          this.#record(call, succeeded);
          then?.(call.wasSent);
        });
      };
      for (const caller of callers) {
        caller({ offer, repeat: this.#repeat.bind(this), time, draw, end });
      }
      this.#repeat(offer, (now) => (1000 * draw.exponential()) / (rate * surge(now)));
      if (!burst) continue;
      const offerMany = () => Array.from({ length: burst.size }, () => offer());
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
    this.good.refused += !wasSent && !isDoomed;
    if (at < start) return;
    this.after.succeeded += succeeded;
    if (at >= start + duration) return;
    if (succeeded && at >= start + duration / 2) this.#latencies.push(this.time.now - at);
    this.during.offered++;
    this.during.wasted += wasSent && !succeeded && !isDoomed;
  }
}
