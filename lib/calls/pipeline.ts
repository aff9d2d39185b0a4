import type { Settings } from '../options/settings.js';
import type { Call, Pipeline } from './call.js';
import type { Plan } from './plan.js';
import { circuit } from './stages/circuit.js';
import { fallback } from './stages/fallback.js';
import { queue } from './stages/queue.js';
import { retry } from './stages/retry.js';
import { type Options, type Stage, Stages } from './stages/stage.js';
import { timeout } from './stages/timeout.js';

/** From the caller to the method. */
const ORDER: readonly Stage<Call>[] = [fallback, retry, circuit, queue, timeout];

/** Builds a method's stages once, and again only when the circuit's options change. */
export class MethodPipeline implements Pipeline {
  private settings: Settings | undefined = undefined;
  private usual: Stages<Call> | undefined = undefined;
  private inheriting: Stages<Call> | undefined = undefined;

  constructor(
    readonly plan: Plan,
    readonly method: (call: Call) => unknown,
    readonly start: (call: Call) => unknown,
  ) {}

  stages(inheritsTimeout: boolean): Stages<Call> {
    const { settings } = this.plan.breaker;
    if (settings !== this.settings) {
      this.settings = settings;
      this.usual = this.inheriting = undefined;
    }
    return inheritsTimeout
      ? (this.inheriting ??= this.build({ plan: this.plan, settings, inheritsTimeout }))
      : (this.usual ??= this.build({ plan: this.plan, settings, inheritsTimeout }));
  }

  private build(options: Options): Stages<Call> {
    const { method } = this;
    const stages = ORDER.filter((stage) => stage.appliesTo(options));
    return new Stages(stages, (call) => call.context.inside(method, call));
  }
}
