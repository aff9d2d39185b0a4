import type { Settings } from '../options/settings.js';
import type { Call, Pipeline } from './call.js';
import type { Plan } from './plan.js';
import { background } from './stages/background.js';
import { circuit } from './stages/circuit.js';
import { deadline } from './stages/deadline.js';
import { fallback } from './stages/fallback.js';
import { idleTimeout } from './stages/idle-timeout.js';
import { queue } from './stages/queue.js';
import { retry } from './stages/retry.js';
import { type StageConditions, type Stage, Stages } from './stages/stage.js';
import { timeout } from './stages/timeout.js';

/** From the caller to the method. */
const ORDER: readonly Stage<Call>[] = [
  fallback,
  retry,
  deadline,
  background,
  circuit,
  queue,
  timeout,
  idleTimeout,
];

/** Builds a method's stages once, and again only when the circuit's options change. */
export class MethodPipeline implements Pipeline {
  private settings: Settings | undefined = undefined;
  /** One for each way in which a call's surroundings can differ. */
  private built: (Stages<Call> | undefined)[] = [];

  constructor(
    readonly plan: Plan,
    readonly method: (call: Call) => unknown,
    readonly start: (call: Call) => unknown,
  ) {}

  stages(inheritsTimeout: boolean, hasDeadlines = false): Stages<Call> {
    const { plan } = this;
    const { settings } = plan.breaker;
    if (settings !== this.settings) {
      this.settings = settings;
      this.built = [];
    }
    const variant = (inheritsTimeout ? 1 : 0) + (hasDeadlines ? 2 : 0);
    return (this.built[variant] ??= this.build({ plan, settings, inheritsTimeout, hasDeadlines }));
  }

  private build(options: StageConditions): Stages<Call> {
    const { method } = this;
    const stages = ORDER.filter((stage) => stage.appliesTo(options));
    return new Stages(stages, (call) => call.context.inside(method, call));
  }
}
