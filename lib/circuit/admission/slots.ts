import type { Settings } from '../../options/settings.js';
import type { Gate } from './gate.js';

/** `maxConcurrent`. A call's `Slot` does the counting, since nested calls share one. */
export class Slots implements Gate {
  readonly refusal = 'busy';
  private running = 0;

  constructor(private readonly owner: { readonly settings: Settings }) {}

  admits(): boolean {
    return this.running < (this.owner.settings.maxConcurrent ?? Infinity);
  }

  occupy(): void {
    this.running++;
  }

  vacate(): void {
    this.running--;
  }
}
