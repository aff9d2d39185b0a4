import type { Settings } from '../options/settings.js';
import type { Call, Pipeline } from './call.js';
import type { Plan } from './plan.js';
import { circuit } from './stages/circuit.js';
import { fallback } from './stages/fallback.js';
import { queue } from './stages/queue.js';
import { retry } from './stages/retry.js';
import { type Stage, Stages } from './stages/stage.js';
import { timeout } from './stages/timeout.js';

/** From the caller to the method. */
const ORDER: readonly Stage<Call>[] = [fallback, retry, circuit, queue, timeout];

/** Builds a method's stages once, and again only when the circuit's options change. */
export class MethodPipeline implements Pipeline {
  private built: Stages<Call> | undefined = undefined;
  private settings: Settings | undefined = undefined;
  private hasOwnTimeouts = false;

  constructor(
    readonly plan: Plan,
    readonly method: (call: Call) => unknown,
    readonly start: (call: Call) => unknown,
  ) {}

  get stages(): Stages<Call> {
    const { breaker, nesting } = this.plan;
    const isCurrent =
      this.settings === breaker.settings && this.hasOwnTimeouts === nesting.hasOwnTimeouts;
    return (isCurrent ? this.built : undefined) ?? this.build();
  }

  private build(): Stages<Call> {
    const { plan, method } = this;
    const settings = (this.settings = plan.breaker.settings);
    this.hasOwnTimeouts = plan.nesting.hasOwnTimeouts;
    const stages = ORDER.filter((stage) => stage.appliesTo(plan, settings));
    return (this.built = new Stages(stages, (call) => call.context.inside(method, call)));
  }
}
