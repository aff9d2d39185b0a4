import { Injectable } from '@nestjs/common';
import { CircuitBreaker, CircuitSignal } from 'nestjs-circuit-breaker';
import { Config } from '../config.js';
import { errorFor } from '../error-for.js';

@Injectable()
export class AssistantService {
  constructor(private readonly config: Config) {}

  /** `timeout` is the wait for the first words, and `idleTimeout` the wait for each later piece. */
  @CircuitBreaker({ name: 'assistant', policy: 'adaptive', timeout: '2s', idleTimeout: '1s' })
  async *answer(@CircuitSignal() signal?: AbortSignal): AsyncGenerator<string> {
    const response = await fetch(`${this.config.dependencyUrl}/answer`, { signal });
    const { ok, body } = response;
    if (!ok || !body) {
      await body?.cancel();
      throw errorFor('The model', response);
    }
    yield* body.pipeThrough(new TextDecoderStream());
  }
}
