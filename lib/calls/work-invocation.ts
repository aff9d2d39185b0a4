import type { Breaker } from '../circuit/breaker.js';
import type { StateMachine } from '../circuit/state-machine.js';
import type { Call } from './call.js';
import type { CallContext } from './circuit.js';
import { Invocation } from './invocation.js';

class Context implements CallContext {
  readonly #call: Call;

  constructor(call: Call) {
    this.#call = call;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }
}

/** One use of `execute` or `observe`. */
export class WorkInvocation extends Invocation {
  constructor(
    breaker: Breaker,
    private readonly key: string | undefined,
    private readonly work: (context: CallContext) => unknown,
    signal: AbortSignal | undefined,
  ) {
    super(breaker, signal);
  }

  get hasFallback(): boolean {
    return false;
  }

  fallbackFor(): undefined {
    return undefined;
  }

  protected machine(): StateMachine {
    return this.breaker.machine(this.key);
  }

  protected start(call: Call): unknown {
    const { work } = this;
    return work(new Context(call));
  }
}
