import { isCausedBy } from '../causes.js';
import type { Permit } from '../permit.js';
import type { StateMachine } from '../state-machine.js';
import { afterTurn } from '../turn.js';
import { Scope } from './scope.js';

/** The calls that get async context once nesting is suspected, to confirm or clear it. */
const TRIAL_CALLS = 20;

/** A decorated method, or all of a circuit's `execute` and `observe`. */
export interface Entrance {
  running: number;
}

/** A call with no scope, while its synchronous part runs. */
export interface Starting {
  /** Gives the call a scope after all, unless it is over. */
  needScope(): Scope | undefined;
}

interface Failure {
  readonly entrance: Entrance;
  readonly machine: StateMachine;
  readonly error: unknown;
  /** Every call still running began before the one that failed. */
  readonly wasYoungest: boolean;
}

/**
 * Finds out whether a circuit's calls nest. Async context tells for sure but taxes the whole
 * process, so it goes only to calls that hold something scarce until there is a sign of nesting.
 */
export class Nesting {
  /** How many more calls get context though they hold nothing scarce. */
  wanted = 0;
  /** Those that are open. */
  readonly scopes = new Set<Scope>();
  /** Where the circuit's latest call came in. */
  private latest: Entrance | undefined = undefined;
  /** Kept until the next call or the end of the turn, by when the calls around it have heard of it. */
  lastFailure: Failure | undefined = undefined;
  readonly work: Entrance = { running: 0 };

  /** The running call of this machine that the present code is part of. */
  outerCall(machine: StateMachine): Scope | undefined {
    const outer =
      (this.scopes.size > 0 ? Scope.current(machine) : undefined) ?? machine.starting?.needScope();
    if (outer) this.expect();
    return outer;
  }

  wantsScope({ role, machine }: Permit): boolean {
    if (role === 'probe' || role === 'rationed' || role === 'guest') return true;
    if (machine.breaker.settings.maxConcurrent !== undefined) return true;
    if (this.wanted === 0) return false;
    this.wanted--;
    return true;
  }

  /** A hung probe or an endless stream must not keep context on once every call passes anyway. */
  noteFreePass(machine: StateMachine): void {
    if (this.wanted > 0 || machine.breaker.settings.maxConcurrent !== undefined) return;
    for (const scope of this.scopes) {
      if (scope.machine === machine) scope.close();
    }
  }

  /** From now on, every call gets context. */
  expect(): void {
    this.wanted = Infinity;
  }

  suspect(): void {
    this.wanted = Math.max(this.wanted, TRIAL_CALLS);
  }

  noteStart(entrance: Entrance): void {
    entrance.running++;
    if (this.latest !== entrance) this.latest = entrance;
    this.lastFailure = undefined;
  }

  noteFailure(entrance: Entrance, machine: StateMachine, error: unknown): void {
    if (this.lastFailure === undefined) afterTurn(() => (this.lastFailure = undefined));
    const wasYoungest = this.latest === entrance && entrance.running === 0;
    this.lastFailure = { entrance, machine, error, wasYoungest };
  }

  /**
   * For the outcome of a call without context. One that ends right after a younger call of another
   * method failed probably contains that call. Returns whether it passes that very failure on.
   */
  followsFailure(entrance: Entrance, machine: StateMachine, error: unknown): boolean {
    const last = this.lastFailure;
    if (last?.machine !== machine || last.entrance === entrance) return false;
    if (last.entrance !== this.latest) return false;
    this.suspect();
    return last.wasYoungest && isCausedBy(error, (cause) => cause === last.error);
  }
}
