/** The method that a call belongs to. */
export interface MeteredMethod {
  readonly site: { readonly inFlight: number };
  /** Its own, in place of the circuit's. */
  readonly timeout?: number | false | undefined;
}

/** Measures one circuit's calls. Unlike a subscriber to calls, it leaves them on the fast path. */
export interface CallMeter {
  /** If it times this call, it returns what to call at the first answer, error or timeout. */
  started(method: MeteredMethod): (() => void) | undefined;
  failed(cause: unknown): void;
  /** A call was refused for want of a slot. */
  refusedAsBusy(): void;
  fellBack(): void;
}
