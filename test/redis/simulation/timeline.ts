import { Subscription } from 'rxjs';
import { settle } from '../../support/time.js';

/** Virtual time and seeded chance, for everything in one simulated world. */
export class Timeline {
  now = 0;
  private state: number;
  private readonly events: { at: number; work?: () => unknown }[] = [];

  constructor(seed: number) {
    this.state = Math.imul(seed, 0x9e3779b1) | 1;
  }

  /** Marsaglia's xorshift. */
  random = () => {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return (this.state >>> 0) / 2 ** 32;
  };

  chance = (share: number) => this.random() < share;
  between = (least: number, most: number) => least + Math.floor(this.random() * (most - least + 1));
  pick = <T>(choices: readonly T[]) => choices[this.between(0, choices.length - 1)];

  /** Time stands still while `work` waits for the real server. */
  after = (milliseconds: number, work: () => unknown) => {
    const event: (typeof this.events)[number] = { at: this.now + milliseconds, work };
    this.events.splice(this.events.findLastIndex(({ at }) => at <= event.at) + 1, 0, event);
    return () => void (event.work = undefined);
  };

  async run(milliseconds: number) {
    const end = this.now + milliseconds;
    while (this.events.length > 0 && this.events[0].at <= end) {
      const { at, work } = this.events.shift()!;
      this.now = at;
      if (work) await Promise.all([work(), settle()]);
    }
    this.now = end;
  }

  /** The clocks of one process, which start anywhere and stop when it dies. */
  clocksOf(isAlive: () => boolean) {
    const start = this.between(0, 1e6);
    const now = () => start + this.now;
    const after = (milliseconds, work) =>
      this.after(milliseconds, () => {
        if (isAlive()) work();
      });
    return {
      runtime: { now, after, soon: (work) => after(0, work), random: this.random },
      scheduler: { now, schedule: (work, delay = 0) => new Subscription(after(delay, work)) },
    };
  }
}
