import { BadGatewayException, Injectable } from '@nestjs/common';
import { CircuitBreaker, CircuitSignal } from 'nestjs-circuit-breaker';
import { Config } from '../config.js';

export interface Receipt {
  receipt: string;
}

@Injectable()
export class PaymentsService {
  constructor(private readonly config: Config) {}

  /** No fallback: a payment cannot be made up, so a refusal reaches the client as a 503. */
  @CircuitBreaker('payments')
  async charge(cents: number, @CircuitSignal() signal?: AbortSignal): Promise<Receipt> {
    const body = JSON.stringify({ cents });
    const response = await fetch(`${this.config.dependencyUrl}/charges`, {
      method: 'POST',
      body,
      signal,
    });
    const answer: unknown = await response.json();
    if (!response.ok) {
      throw new BadGatewayException(`The payment provider answered ${response.status}`);
    }
    return answer as Receipt;
  }
}
