import { Injectable, NotFoundException } from '@nestjs/common';
import { CircuitBreaker, CircuitSignal } from 'nestjs-circuit-breaker';
import { Config } from '../config.js';
import { errorFor } from '../error-for.js';

const CHEAPEST_FIRST = ['bike', 'van', 'express'];

export interface Slot {
  courier: string;
  day: string;
}

@Injectable()
export class DeliveryService {
  constructor(private readonly config: Config) {}

  async findSlot(): Promise<Slot> {
    for (const courier of CHEAPEST_FIRST) {
      const day = await this.freeDay(courier);
      if (day) return { courier, day };
    }
    throw new NotFoundException('No courier can deliver');
  }

  /**
   * The signal aborts at the timeout or at the request's deadline, whichever comes first.
   * A courier that is down is passed over, and opens only its own key.
   */
  @CircuitBreaker({
    name: 'couriers',
    policy: 'max-consecutive-fails',
    key: (courier: string) => courier,
    fallback: () => null,
  })
  async freeDay(courier: string, @CircuitSignal() signal?: AbortSignal): Promise<string | null> {
    const response = await fetch(`${this.config.dependencyUrl}/couriers/${courier}`, { signal });
    const { day } = (await response.json()) as { day: string | null };
    if (!response.ok) throw errorFor('The courier', response);
    return day;
  }
}
