import { AsyncLocalStorage } from 'node:async_hooks';
import { afterTurn } from '../turn.js';
import type { Scope } from './scope.js';

// One for all circuits: before Node 24, every storage in use taxes every promise of the process.
const storage = new AsyncLocalStorage<Scope | undefined>();
let holders = 0;
let isSwitchOffDue = false;

function switchOffIfIdle(): void {
  isSwitchOffDue = false;
  if (holders === 0) storage.disable();
}

export function currentScope(): Scope | undefined {
  return storage.getStore();
}

export function runInScope<A, T>(
  scope: Scope | undefined,
  work: (argument: A) => T,
  argument: A,
): T {
  return storage.run(scope, work, argument);
}

export function holdContext(): void {
  holders++;
}

/** Node's promise hooks go off with the last holder, though not between calls made back to back. */
export function releaseContext(): void {
  if (--holders > 0 || isSwitchOffDue) return;
  isSwitchOffDue = true;
  afterTurn(switchOffIfIdle);
}
