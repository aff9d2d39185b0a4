import type { Control } from '../circuit/phase.js';

// What a store must do. It keeps records and counts outcomes; every verdict is made here. All
// times are spans, so that no instance's clock is ever compared with another's.

/** The fleet's state for a circuit, or for one key of it. Open with no time left is half-open. */
export interface FleetRecord {
  readonly key: string | undefined;
  /** Rises with every transition, and fences writes. 0 before the first. */
  readonly generation: number;
  /** Rises with every announcement. */
  readonly revision: number;
  readonly isOpen: boolean;
  readonly forced: boolean;
  readonly reason: string;
  /** Time since the last transition. */
  readonly age: number;
  readonly remaining: number;
  readonly failedProbes: number;
  /** The generation of an operator's last action, or 0. */
  readonly control: number;
  readonly controlAge: number;
  /** Changes when the fleet is asked anew to report successes. 0 while it has seen no failure. */
  readonly watch: number;
  readonly watchRemaining: number;
  /** The probes of other instances that are running or have succeeded. */
  readonly othersProbes: number;
}

export interface Outcomes {
  readonly successes: number;
  readonly failures: number;
  /** The failures since the last of these successes. */
  readonly streak: number;
  /** Under a window of calls: further successes, from before the fleet's first failure. */
  readonly earlier: number;
  /** Under a time window: further successes, by their age. */
  readonly dated: readonly { readonly age: number; readonly calls: number }[];
}

export interface ProbeOperation {
  readonly type: 'probe';
  readonly running: number;
  readonly leaseFor: number;
  readonly succeeded: number;
  readonly wants: boolean;
  readonly limit: number;
}

export interface ReportOperation extends Outcomes {
  readonly type: 'report';
  /** Outcomes are pooled only among instances that count them the same way. */
  readonly pool: string;
  /** A bucket takes more outcomes until it is this full or this old. Both 0: keep no buckets. */
  readonly bucketCalls: number;
  readonly bucketTime: number;
  readonly witnesses: number;
}

export type Action =
  | ProbeOperation
  | ReportOperation
  | {
      readonly type: 'open';
      readonly interval: number;
      readonly failedProbes: number;
      readonly reason: string;
    }
  /** Yields to an action that is neither the `known` one nor older than `age`. */
  | {
      readonly type: 'control';
      readonly control: Control;
      readonly known: number;
      readonly age: number;
    };

export type Operation = Action & { readonly key: string | undefined; readonly generation: number };

/** The fleet's outcomes in the present closed period. */
export interface Pool {
  readonly failures: number;
  readonly streak: number;
  /** Oldest first. */
  readonly buckets: readonly {
    readonly age: number;
    readonly calls: number;
    readonly failures: number;
  }[];
  /** The instances that failed most recently, and how far back each one's last failure lies. */
  readonly witnesses: readonly {
    readonly age: number;
    readonly callsAgo: number;
    readonly failuresAgo: number;
  }[];
}

export interface OperationResult {
  readonly record: FleetRecord;
  readonly applied: boolean;
  readonly granted: number;
  readonly pool: Pool | undefined;
}

export interface FleetRequest {
  readonly operations: readonly Operation[];
  /** Asks for the records that changed after this revision. */
  readonly since: number | undefined;
  readonly maxKeys: number;
  /** How long outcomes matter, beyond the store's own retention. */
  readonly memory: number;
}

export interface FleetReply {
  /** When the store began its present data for the circuit. A change means that it lost the old. */
  readonly born: number;
  /** One for each operation. */
  readonly results: readonly OperationResult[];
  /** The circuit's own record first. */
  readonly changes: readonly FleetRecord[];
  readonly cursor: number;
  readonly more: boolean;
  readonly unreadable: boolean;
  /** How long to hold back what is not urgent, so that a large fleet cannot swamp the store. */
  readonly pause: number;
}

export interface FleetAddress {
  readonly name: string;
  /** `observeOnly` circuits are shared apart, so that a trial never opens an enforcing circuit. */
  readonly observing: boolean;
}

export interface TransportListener {
  announced(address: FleetAddress, record: FleetRecord, born: number): void;
  /** Announcements may have been missed. */
  connected(): void;
  disconnected(cause: unknown): void;
}

export interface Transport {
  /** While false, nothing is sent, so nothing queues. */
  readonly isReady: boolean;
  /** Atomic. May hang while the store does, but settles once it is back. */
  exchange(address: FleetAddress, request: FleetRequest): Promise<FleetReply>;
  /** The application has started. */
  wake(): void;
  close(): void;
}
