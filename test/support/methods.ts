import {
  CircuitBreaker,
  type CircuitOptionsInput,
  type MethodOptionsInput,
} from 'nestjs-circuit-breaker';
import { Observable } from 'rxjs';
import { drive } from './circuit.js';
import { provide } from './nest.js';

export const none = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };
export const OPEN = { code: 'CIRCUIT_OPEN' };

/** Methods of each declared kind on one circuit, which do whatever work they are given. */
export async function methods(
  options: CircuitOptionsInput = {},
  own: MethodOptionsInput<never> = {},
) {
  class Methods {
    @CircuitBreaker('shared', own) async outer(work) {
      return work();
    }
    @CircuitBreaker('shared', own) async inner(work) {
      return work();
    }
    @CircuitBreaker('shared', { ...own, retry: false }) sync(work): number {
      return work();
    }
    @CircuitBreaker('shared', own) promise(work): Promise<any> {
      return work();
    }
    @CircuitBreaker('shared', own) observable(work): Observable<any> {
      return work();
    }
    @CircuitBreaker('shared', own) async *generator(work) {
      yield await work();
    }
    @CircuitBreaker('shared', own) untold(work) {
      return work();
    }
  }
  const app = await provide(Methods, { defaults: options, circuits: [{ name: 'shared' }] });
  const story = drive(app.registry.get('shared'));
  const { circuit } = story;
  return {
    ...app,
    ...story,
    calls: () => circuit.snapshot().calls,
    /** Fails until the circuit opens, and waits for the interval to end. */
    async toHalfOpen() {
      while (circuit.state === 'closed') await story.fail();
      app.clock.advance(circuit.snapshot().retryAfterMs);
    },
  };
}
