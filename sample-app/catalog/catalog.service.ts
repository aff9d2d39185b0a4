import { HttpException, Injectable } from '@nestjs/common';
import { CircuitBreaker, CircuitSignal } from 'nestjs-circuit-breaker';
import { Config } from '../config.js';

export interface Product {
  id: number;
}

@Injectable()
export class CatalogService {
  constructor(private readonly config: Config) {}

  /** Customers and the import share this method. The retry covers a pace that was a little too fast. */
  @CircuitBreaker({ name: 'catalog', policy: 'adaptive', retry: 3 })
  async product(id: number, @CircuitSignal() signal?: AbortSignal): Promise<Product> {
    const response = await fetch(`${this.config.dependencyUrl}/products/${id}`, { signal });
    const answer: unknown = await response.json();
    // With the supplier's own status, since a 429 or a 503 tells the import to slow down.
    if (!response.ok) throw new HttpException('The supplier gave no product', response.status);
    return answer as Product;
  }
}
