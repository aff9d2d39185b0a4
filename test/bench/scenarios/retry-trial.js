import { chance } from './chance.js';
import { SCENARIOS } from './scenarios.js';
import { ATTEMPTS } from './settings.js';
import { Call, Trial } from './trial.js';

/** Longer than all the waits of one call, in either library. */
const WAITS_MS = 5000;
/** A few busy runs would take most of the time. Fewer calls make the budget's reserve weigh more. */
const MOST_CALLS = 20_000;

/** A trial whose subject may send a call more than once. */
export class RetryTrial extends Trial {
  #counts = { offered: 0, answered: 0, errors: 0, reached: 0 };

  constructor(scenario, seed) {
    super(scenario, seed, { mostCalls: MOST_CALLS });
    const { world } = this;
    // What follows the trouble adds nothing to the load during it.
    if (SCENARIOS[scenario].group !== 'healthy') world.end = world.start + world.duration;
  }

  get over() {
    return this.world.end + ATTEMPTS * this.world.timeout + WAITS_MS;
  }

  /** `errors` are those that callers saw, and `reached` is attempts sent during the trouble. */
  async run(create) {
    const luck = chance('retries', ...this.names);
    await super.run((world) => this.#counting(create(world), luck));
    const { answered, ...counts } = this.#counts;
    if (answered === counts.offered) return counts;
    throw new Error(
      `${this.names.join(', seed ')}: ${counts.offered - answered} calls never ended`,
    );
  }

  #counting(guard, luck) {
    const counts = this.#counts;
    const { start, duration } = this.world;
    return (first) => {
      const send = (onSuccess, onFailure) => {
        counts.reached += this.time.now >= start && this.time.now < start + duration;
        // A retry's luck comes from a stream of its own, so first attempts are the same without it.
        (first.wasSent ? new Call(this, luck) : first).send(onSuccess, onFailure);
      };
      counts.offered++;
      guard({ send, isFound: first.isFound }, (succeeded) => {
        counts.answered++;
        counts.errors += !succeeded;
      });
    };
  }
}
