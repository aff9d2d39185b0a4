import type { AdaptivePolicy } from '../adaptive/adaptive-policy.js';
import { Permit } from '../permit.js';
import type { ClosedPhase, HalfOpenPhase, Phase } from '../phase.js';
import type { StateMachine } from '../state-machine.js';
import type { Gate, Refusal } from './gate.js';
import type { Queue } from './queue.js';
import { Ramp } from './ramp.js';
import { Slots } from './slots.js';

/** Which calls one machine lets through in its present phase. It never changes the state. */
export class Admission {
  #freePass: Permit | undefined = undefined;
  #slots: Slots | undefined = undefined;
  #ramp: Ramp | undefined = undefined;
  #limiter: AdaptivePolicy | undefined = undefined;

  constructor(private readonly machine: StateMachine) {}

  /** The permit that all calls share, while none needs one of its own. */
  get freePass(): Permit | undefined {
    return this.#freePass;
  }

  get slots(): Slots {
    return (this.#slots ??= new Slots(this.machine));
  }

  get hasSlotsInUse(): boolean {
    return this.#slots?.areInUse === true;
  }

  get queue(): Queue | undefined {
    return this.#slots?.queue;
  }

  /** The ramp-up that is under way. */
  get ramp(): Ramp | undefined {
    if (this.#ramp?.isOver(this.machine.breaker.now())) this.endRamp();
    return this.#ramp;
  }

  get limiter(): AdaptivePolicy | undefined {
    return this.#limiter;
  }

  /** Starts on the machine's phase. After a recovery, `recoveredAt` starts any ramp-up. */
  begin(limiter: AdaptivePolicy | undefined, recoveredAt?: number): void {
    const { rampUp } = this.machine.breaker.settings;
    const ramps = rampUp !== undefined && recoveredAt !== undefined;
    this.#ramp = ramps ? new Ramp(recoveredAt, rampUp) : undefined;
    this.use(limiter);
  }

  /** Follows new settings within a phase. */
  use(limiter: AdaptivePolicy | undefined): void {
    const { phase, breaker } = this.machine;
    if (breaker.settings.rampUp === undefined) this.#ramp = undefined;
    this.#limiter = phase.forced ? undefined : limiter;
    const isFree = phase.state === 'closed' && !this.#ramp;
    this.#freePass = isFree && !this.#limiter ? new Permit(this.machine, phase, 'free') : undefined;
    if (isFree && !this.#limiter?.isRationing) breaker.nesting.noteFreePass(this.machine);
  }

  /** `pass` is the permit of the call that this one is part of. `hasSlot`: it brings its own slot. */
  decide(phase: Phase, pass: Permit | undefined, hasSlot: boolean): Permit | Refusal {
    if (phase.state === 'open') return 'open';
    if (!hasSlot && this.#slots?.admits() === false) return this.#slots.refusal;
    if (phase.state === 'half-open') {
      return pass?.phase === phase ? this.issue(phase, 'guest') : this.admitProbe(phase);
    }
    return this.#freePass ?? this.ration(phase, pass);
  }

  /** For the fast path: a new call's own permit, if the adaptive policy lets every call pass. */
  admitFreely(): Permit | undefined {
    const { phase } = this.machine;
    const limiter = this.#limiter;
    if (phase.state !== 'closed' || this.#ramp || !limiter || limiter.isRationing) return undefined;
    limiter.noteDemand();
    return limiter.issue(phase, 'free');
  }

  private ration(phase: ClosedPhase, pass: Permit | undefined): Permit | Refusal {
    const { ramp, limiter } = this;
    if (!ramp && !limiter?.isRationing) return this.#freePass ?? this.issue(phase, 'free');
    if (pass) return this.issue(phase, 'guest');
    const now = this.machine.breaker.now();
    const gates: (Gate | undefined)[] = [ramp, limiter];
    return (
      gates.find((gate) => gate?.admits(now) === false)?.refusal ?? this.issue(phase, 'rationed')
    );
  }

  private admitProbe(phase: HalfOpenPhase): Permit | Refusal {
    const { breaker, link } = this.machine;
    const { halfOpenCalls, probeLease, picksLease } = breaker.settings;
    const now = breaker.now();
    for (const [probe, leaseEnd] of phase.probes) {
      if (now < leaseEnd) break;
      phase.probes.delete(probe);
      phase.expired++;
      link?.probeChanged('expired');
    }
    if (phase.successes + phase.probes.size >= (link?.probeLimit() ?? halfOpenCalls)) {
      link?.probeChanged('wanted');
      return 'open';
    }
    const permit = this.issue(phase, 'probe');
    const ownLease = picksLease ? this.#limiter?.lease(phase.expired) : undefined;
    phase.probes.set(permit, now + Math.min(probeLease, ownLease ?? Infinity));
    link?.probeChanged('started');
    return permit;
  }

  private issue(phase: Phase, role: Permit['role']): Permit {
    return this.#limiter?.issue(phase, role) ?? new Permit(this.machine, phase, role);
  }

  private endRamp(): void {
    this.#ramp = undefined;
    this.use(this.#limiter);
  }
}
