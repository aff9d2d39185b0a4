import { Injectable } from '@nestjs/common';
import { CircuitBreaker, CircuitSignal } from 'nestjs-circuit-breaker';
import { Config } from '../config.js';
import { errorFor } from '../error-for.js';

export interface Receipt {
  receipt: string;
}

@Injectable()
export class PaymentsService {
  constructor(private readonly config: Config) {}

  /**
   * No fallback: a payment cannot be made up, so a refusal reaches the client as a 503.
   * No retry: a charge that timed out may have gone through.
   */
  @CircuitBreaker('payments')
  async charge(cents: number, @CircuitSignal() signal?: AbortSignal): Promise<Receipt> {
    const token = await this.token(signal);
    return this.post('/charges', { cents, token }, signal);
  }

  /** Nested in `charge` on the same circuit: it passes with a probe, and its failure counts once. */
  @CircuitBreaker('payments')
  async token(@CircuitSignal() signal?: AbortSignal): Promise<string> {
    const { token } = await this.post<{ token: string }>('/tokens', {}, signal);
    return token;
  }

  private async post<T>(path: string, body: object, signal?: AbortSignal): Promise<T> {
    const response = await fetch(this.config.dependencyUrl + path, {
      method: 'POST',
      body: JSON.stringify(body),
      signal,
    });
    const answer: unknown = await response.json();
    if (!response.ok) throw errorFor('The payment provider', response);
    return answer as T;
  }
}
