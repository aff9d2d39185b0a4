import { type Permit, permitOf } from '../phase.js';
import type { ForcedLimit } from '../policies/forced-limit.js';
import type { Limit } from '../policies/limit.js';
import type { CircuitLimit } from '../state.js';
import type { MachineServices, StateMachine } from '../state-machine.js';
import { Limiter, type LimiterListener } from './limiter.js';
import { Ramp } from './ramp.js';

/** Why a call may not run: no state lets it, `maxConcurrent` is reached, or the policy's limit is. */
export type Refusal = 'open' | 'busy' | 'limited';

export interface AdmissionListener extends LimiterListener {
  allPass(): void;
}

/** Which calls pass in a machine's present phase: all, probes, or a ration. */
export class Admission {
  /** Takes the place of the policy's limit, from the next change of phase. */
  forcedLimit: ForcedLimit | undefined = undefined;
  #freePermit: Permit | undefined = undefined;
  #ramp: Ramp | undefined = undefined;
  #limit: Limit | undefined = undefined;
  #limiter: Limiter | undefined = undefined;

  constructor(
    private readonly machine: StateMachine,
    private readonly services: MachineServices,
    private readonly listener: AdmissionListener,
  ) {}

  /** The permit that all calls share, while none needs one of its own. */
  get freePermit(): Permit | undefined {
    return this.#freePermit;
  }

  /** The ramp-up that is under way. */
  get ramp(): Ramp | undefined {
    if (this.#ramp?.isOver(this.services.environment.now())) {
      this.#ramp = undefined;
      this.update();
    }
    return this.#ramp;
  }

  /** The policy's, unless the state is forced. */
  get limit(): Limit | undefined {
    return this.#limit;
  }

  /** While the limit is refusing calls. */
  get report(): CircuitLimit | undefined {
    return this.#limiter?.report;
  }

  /** The circuit is closed, and neither ramping up nor limiting. */
  get letsAllPass(): boolean {
    return this.machine.phase.state === 'closed' && !this.ramp && !this.#limit?.isActive;
  }

  /** Starts on a new phase. After a recovery, `recoveredAt` starts any ramp-up. */
  begin(recoveredAt: number | undefined): Limiter | undefined {
    const { rampUp } = this.services.config.settings;
    const ramps = rampUp !== undefined && recoveredAt !== undefined;
    this.#ramp = ramps ? new Ramp(recoveredAt, rampUp) : undefined;
    return this.restart();
  }

  /** Forgets the limiter, and returns it for the caller to end. */
  restart(): Limiter | undefined {
    const limiter = this.#limiter;
    this.#limiter = undefined;
    this.update();
    return limiter;
  }

  /** Follows the machine's phase and policy, and the settings. */
  update(): void {
    const { phase, policy } = this.machine;
    if (this.services.config.settings.rampUp === undefined) this.#ramp = undefined;
    const limit = (this.#limit = phase.forced ? undefined : (this.forcedLimit ?? policy.limit));
    if (limit) limit.listener = this;
    const isFree = phase.state === 'closed' && !this.#ramp;
    this.#freePermit = isFree && !limit ? permitOf(phase, 'free') : undefined;
    if (isFree && !limit?.isActive) this.listener.allPass();
  }

  lifted(limit: Limit, reason: string): void {
    if (limit === this.#limit) this.restart()?.end(reason);
  }

  /**
   * For a circuit that is not open. `pass` is the permit of the call that this one is part of. A call
   * that `isPaced` has had its ration from the background queue.
   */
  decide(pass: Permit | undefined, isPaced: boolean): Permit | Refusal {
    if (this.#freePermit) return this.#freePermit;
    const { phase } = this.machine;
    if (phase.state === 'half-open') {
      if (pass?.phase === phase) return permitOf(phase, 'guest');
      return this.machine.admitProbe(phase) ?? 'open';
    }
    if (this.letsAllPass) return permitOf(phase, 'free');
    if (pass) return permitOf(phase, 'guest');
    if (isPaced) return permitOf(phase, 'rationed');
    if (this.#ramp?.admits(this.services.environment.now()) === false) return 'open';
    return this.limiter?.admits() === false ? 'limited' : permitOf(phase, 'rationed');
  }

  /** While the policy's limit is active. */
  get limiter(): Limiter | undefined {
    if (!this.#limit?.isActive) return undefined;
    return (this.#limiter ??= new Limiter(this.#limit, this.services.environment, this.listener));
  }
}
