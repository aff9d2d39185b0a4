import type { Phase } from '../phase.js';
import type { Limit, Sample } from './limit.js';
import type { Tally } from './tally.js';

/** Judges the outcomes of one circuit or key. It never changes the state. */
export interface TripPolicy {
  /** An outcome of the closed phase. `true` opens the circuit. */
  record(failed: boolean, sample: Sample | undefined, cause?: unknown): boolean;
  tally(): Tally;
  /** `isRecovery`: probes have closed the circuit. */
  entered(phase: Phase, isRecovery: boolean): void;
  /** For the log, if this opening suggests that another policy would suit better. */
  advice?(): string | undefined;
  /** The open interval and the probe's lease, where the user has set none. */
  openInterval?(failedProbes: number): number;
  probeLease?(expiredProbes: number): number;
  /** Whether to stay open until a quota resets, if the policy has more to go by than the probes. */
  obeysQuota?(failedProbes: number): boolean;
  /** For a policy that also sheds load while the circuit is closed. */
  readonly limit?: Limit;
}
