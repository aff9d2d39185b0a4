import { HttpService } from '@nestjs/axios';
import { Injectable } from '@nestjs/common';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { map, Observable, tap } from 'rxjs';
import { Config } from '../config.js';

export interface Rates {
  rates: Record<string, number>;
  stale: boolean;
}

@Injectable()
export class RatesService {
  private known: Rates['rates'] = {};

  constructor(
    private readonly http: HttpService,
    private readonly config: Config,
  ) {}

  /**
   * No thresholds: the policy finds how much the provider can take, and the rest get stale rates.
   * A read is safe to repeat, so a stray failure gets a second attempt.
   */
  @CircuitBreaker({ policy: 'adaptive', timeout: '1s', retry: 2, fallback: 'lastKnown' })
  latest(): Observable<Rates> {
    return this.http
      .get<Rates['rates']>(`${this.config.dependencyUrl}/rates`, { proxy: false })
      .pipe(
        tap(({ data }) => (this.known = data)),
        map(({ data }) => ({ rates: data, stale: false })),
      );
  }

  lastKnown(): Rates {
    return { rates: this.known, stale: true };
  }
}
