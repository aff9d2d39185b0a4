/** Why a call may not run: no state lets it, `maxConcurrent` is reached, or the adaptive limit is. */
export type Refusal = 'open' | 'busy' | 'limited';

/** One reason for a circuit that is not open to turn a call away. */
export interface Gate {
  readonly refusal: Refusal;
  /** Asked once for each call, so it may spend what the call needs. */
  admits(now: number): boolean;
}
