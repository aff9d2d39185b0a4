import { ConflictException, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { Background, withoutDeadline } from 'nestjs-circuit-breaker';
import { CatalogService } from './catalog.service.js';

const PRODUCTS = 1000;

export interface Progress {
  imported: number;
  failed: number;
  left: number;
}

@Injectable()
export class ImportService implements OnApplicationShutdown {
  progress: Progress = { imported: 0, failed: 0, left: 0 };
  private job: Promise<void> | undefined;
  private readonly shutdown = new AbortController();

  constructor(private readonly catalog: CatalogService) {}

  start(): void {
    if (this.progress.left > 0) throw new ConflictException('An import is running');
    this.progress = { imported: 0, failed: 0, left: PRODUCTS };
    // It outlives the request that starts it.
    this.job = withoutDeadline(() => this.importAll());
  }

  async onApplicationShutdown(): Promise<void> {
    this.shutdown.abort();
    await this.job;
  }

  /** All at once: the calls wait in the circuit, which lets them go at the supplier's pace. */
  @Background()
  private async importAll(): Promise<void> {
    await Promise.all(Array.from({ length: PRODUCTS }, (_, index) => this.importOne(index + 1)));
  }

  private async importOne(id: number): Promise<void> {
    try {
      await this.catalog.product(id, this.shutdown.signal);
      this.progress.imported++;
    } catch {
      this.progress.failed++;
    }
    this.progress.left--;
  }
}
