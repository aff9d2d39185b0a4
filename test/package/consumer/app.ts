import { applyDecorators, Controller, Get, Injectable, Module } from '@nestjs/common';
import type {
  CircuitBreakerOptionsInput,
  CircuitEvent,
  CircuitOptionsInput,
  CircuitSnapshot,
  PolicyName,
} from 'nestjs-circuit-breaker';
import {
  Circuit,
  CircuitBreaker,
  CircuitBreakerHealthIndicator,
  CircuitBreakerModule,
  InjectCircuit,
} from 'nestjs-circuit-breaker';
import { Observable, of, type Subject } from 'rxjs';

@Injectable()
export class Payments {
  constructor(@InjectCircuit('payments') readonly circuit: Circuit) {}

  @CircuitBreaker('payments')
  async charge(): Promise<string> {
    throw new Error('down');
  }

  @CircuitBreaker('payments', { fallback: 'noRate' })
  rate(): Observable<number> {
    return of(1);
  }

  @CircuitBreaker('payments', { fallback: 'noRate' })
  cachedRate(): number {
    return 1;
  }

  // A class from a type-only import is recorded as Function, which must not pass for synchronous.
  @CircuitBreaker('payments', { fallback: 'noRate' })
  ticker(): Subject<number> {
    throw new Error('down');
  }

  noRate(): number {
    return 0;
  }
}

@Controller()
class Shop {
  constructor(
    private readonly payments: Payments,
    private readonly indicator: CircuitBreakerHealthIndicator,
  ) {}

  @Get('charge')
  charge(): Promise<string> {
    return this.payments.charge();
  }

  @Get('health')
  health(): string {
    return this.indicator.check().circuits.status;
  }
}

@Module({
  imports: [
    CircuitBreakerModule.forFeature({
      name: 'payments',
      policy: 'max-fails',
      maxFails: process.env.MAX_FAILS ?? 2,
    }),
  ],
  controllers: [Shop],
  providers: [Payments],
})
export class AppModule {}

export const Guarded = (): MethodDecorator =>
  applyDecorators(CircuitBreaker('payments'), CircuitBreaker({ timeout: '1s' }));

export class Misspelt {
  // @ts-expect-error -- the compiler checks a fallback's name
  @CircuitBreaker({ fallback: 'noSuchMethod' })
  get(): number {
    return 1;
  }
}

// The short forms compile, and so does reading the long ones' fields.
const short: CircuitOptionsInput[] = [
  { window: '10s', backoff: true },
  { backoff: false, maxQueued: false },
  { backoff: process.env.BACKOFF },
];
export const fields = short.map(({ window, backoff }) => [window?.calls, backoff?.max]);

// Declarations can name whatever is inferred from the exported types.
export const copyOptions = (options: CircuitBreakerOptionsInput) => ({ ...options });
export const copySnapshot = (snapshot: CircuitSnapshot) => ({ ...snapshot });
export const copyEvent = (event: CircuitEvent) => ({ ...event });
export const callsOf = (events: CircuitEvent[]) => events.filter((event) => event.type === 'call');

export function labelOf({ options }: Circuit, labels: Record<PolicyName, string>): string {
  return typeof options?.policy === 'string' ? labels[options.policy] : labels.adaptive;
}
