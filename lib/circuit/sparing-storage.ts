import { AsyncLocalStorage } from 'node:async_hooks';
import { afterTurn } from './turn.js';

/** Async context that is on only while it is held: before Node 24 it taxes every promise of the process. */
export class SparingStorage<Store> {
  private readonly storage = new AsyncLocalStorage<Store | undefined>();
  private holders = 0;
  private isSwitchOffDue = false;

  get current(): Store | undefined {
    return this.holders === 0 ? undefined : this.storage.getStore();
  }

  run<A, T>(store: Store | undefined, work: (argument: A) => T, argument: A): T {
    return this.storage.run(store, work, argument);
  }

  hold(): void {
    this.holders++;
  }

  /** Node's promise hooks go off with the last holder, though not between calls made back to back. */
  release(): void {
    if (--this.holders > 0 || this.isSwitchOffDue) return;
    this.isSwitchOffDue = true;
    afterTurn(() => {
      this.isSwitchOffDue = false;
      if (this.holders === 0) this.storage.disable();
    });
  }
}
