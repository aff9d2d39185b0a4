import type { Control } from '../circuit/phase.js';

// What a store must do. It keeps records and counts outcomes; every verdict is made here. Times
// are spans or the store's own, so that no instance's clock is ever compared with another's.

/** What an operator did. */
export interface Action {
  readonly control: Control;
  /** When it was made, by the store's clock. */
  readonly at: number;
  /** The transition that stored it. */
  readonly generation: number;
}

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
  /** The last one. */
  readonly action: Action | undefined;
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
  /** Some of the successes are new, not ones that waited for the fleet's first failure. */
  readonly isSucceeding: boolean;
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
  /** For the closing that this brings, if that is not the work of probes. */
  readonly reason?: string;
}

/** The reason of a closing by an instance that never opened. It says nothing of those that failed. */
export const SUCCEEDING_ELSEWHERE = 'calls keep succeeding on another instance';

export interface ReportOperation extends Outcomes {
  readonly type: 'report';
  /** Outcomes are pooled only among instances that count them the same way. */
  readonly pool: string;
  /** A bucket takes more outcomes until it is this full or this old. Both 0: keep no buckets. */
  readonly bucketCalls: number;
  readonly bucketTime: number;
  readonly witnesses: number;
  /** The sender is open for itself. */
  readonly alone: { readonly openFor: number; readonly failedProbes: number } | undefined;
}

export type News =
  | ProbeOperation
  | ReportOperation
  | {
      readonly type: 'open';
      readonly interval: number;
      readonly failedProbes: number;
      readonly reason: string;
    }
  | { readonly type: 'read' };

export type LinkOperation = News & {
  readonly key: string | undefined;
  readonly generation: number;
};

/** Applies only if it was made after the record's last action, and after the whole circuit's. */
export interface ControlOperation extends Pick<Action, 'control' | 'at'> {
  readonly type: 'control';
  readonly key: string | undefined;
  /** The store had it before, so as a reset it leaves a later opening alone. */
  readonly isAgain: boolean;
}

export type Operation = LinkOperation | ControlOperation;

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
  /** The instances that are open for themselves and have failed a probe. */
  readonly failingAlone: number;
  /** For how long no instance has reported a success, while all were asked to. */
  readonly quietFor: number;
  /** How long reports now wait for their turn. */
  readonly turnWait: number;
}

export interface OperationResult {
  readonly record: FleetRecord;
  readonly applied: boolean;
  readonly granted: number;
  readonly pool: Pool | undefined;
}

export interface FleetRequest {
  readonly operations: readonly Operation[];
  /** Rises with each request that has news, so that one which arrives twice counts once. */
  readonly stamp: number | undefined;
  /** Tries a write. If it fails, `strict` fails the request, and `lenient` gives a `writeError`. */
  readonly writeTest: 'strict' | 'lenient' | undefined;
  /** Asks for the records that changed after this revision. */
  readonly since: number | undefined;
  readonly maxKeys: number;
  /** How long outcomes matter, beyond the store's own retention. */
  readonly memory: number;
}

export interface FleetReply {
  readonly now: number;
  readonly revision: number;
  /** For a poll: the generations of the latest actions, oldest first. */
  readonly actions: readonly number[];
  readonly writeError: string | undefined;
  /** When the store began its present data for the circuit. A change means that it lost the old. */
  readonly born: number;
  /** One for each operation. */
  readonly results: readonly OperationResult[];
  /** The circuit's own record, for a poll or an action. */
  readonly root: FleetRecord | undefined;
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

export interface Announcement {
  readonly address: FleetAddress;
  readonly record: FleetRecord;
  readonly now: number;
}

/** How far an instance has read a circuit. */
export interface Bookmark {
  readonly address: FleetAddress;
  readonly revision: number;
  /** Something is forced or open, which must be written back if the store loses it. */
  readonly isPrecious: boolean;
}

export interface TransportListener {
  announced(announcement: Announcement): void;
  /** Something about the store's set-up that the user should mend. */
  advise(message: string): void;
  /** Announcements may have been missed. */
  connected(): void;
  disconnected(cause: unknown): void;
}

export interface Transport {
  /** While false, nothing is sent, so nothing queues. */
  readonly isReady: boolean;
  /** Atomic. May hang while the store does, but settles once it is back. */
  exchange(address: FleetAddress, request: FleetRequest): Promise<FleetReply>;
  /** For each bookmark, whether its circuit may have changed. Cheaper than polls, and never rejects. */
  glance(bookmarks: readonly Bookmark[]): Promise<boolean>[];
  /** The application has started. */
  wake(): void;
  /**
   * The application is closing: what is still sent must arrive even if it has closed its client.
   * `true` when that takes a new connection, in which case the requests in flight fail at once.
   */
  finish(): boolean;
  close(): void;
}
