/** The built-in rules for when a closed circuit opens. */
export const Policy = {
  /** Counts failures, whatever succeeds between them. Forgets only with a `window`. */
  MaxFails: 'max-fails',
  /** Counts failures in a row. */
  MaxConsecutiveFails: 'max-consecutive-fails',
  /** Watches the share of failures in a sliding `window`. */
  FailureRate: 'failure-rate',
  /** Limits calls to what an overloaded dependency can serve, and opens when it serves none. */
  Adaptive: 'adaptive',
} as const;
export type PolicyName = (typeof Policy)[keyof typeof Policy];

/** Your own rule. Each circuit, and each key of one, gets an instance from the factory. */
export interface CustomPolicy {
  /** Takes each success and failure of a closed circuit. `true` opens it. */
  record(failed: boolean, now: number): boolean;
  /** Called when the circuit closes. */
  reset(): void;
}

export const POLICIES: readonly PolicyName[] = Object.values(Policy);

const lettersOf = (text: string): string => text.trim().replace(/[-_]/g, '').toLowerCase();

/** Reads `MAX_FAILS`, `MaxFails` and `max-fails` alike. */
export function policyNamed(text: string): PolicyName | undefined {
  return POLICIES.find((policy) => lettersOf(policy) === lettersOf(text));
}

/** Whether the text cannot name a circuit. Programs had circuits named `adaptive` before the policy came. */
export function isReservedName(text: string): boolean {
  const policy = policyNamed(text);
  return policy !== undefined && policy !== Policy.Adaptive;
}
