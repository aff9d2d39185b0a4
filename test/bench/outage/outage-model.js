import { OUTAGE } from './parameters.js';

const { latency, hangsAt, goesDownAt, returnsAt, coldCapacity, warmCapacity, warmUp } = OUTAGE;
const { overloadFactor, overloadSpan, collapse } = OUTAGE;

const capacityAfter = (uptime) =>
  coldCapacity + Math.min(1, uptime / warmUp) * (warmCapacity - coldCapacity);

/** Healthy, then hanging, then resetting connections, then back but cold. */
export class OutageModel {
  relapses = [];
  #upSince = returnsAt;
  #recent = [];

  /** For callers who never make it collapse. */
  static capacityAt(now) {
    if (now < hangsAt) return warmCapacity;
    return now < returnsAt ? 0 : capacityAfter(now - returnsAt);
  }

  /** Once back, it sheds what is beyond its capacity with a 503, and collapses under much more. */
  answer(now) {
    if (now < hangsAt) return { status: 200, after: latency };
    if (now < goesDownAt) return 'hang';
    if (now < this.#upSince) return 'reset';
    const room = (capacityAfter(now - this.#upSince) * overloadSpan) / 1000;
    const recent = (this.#recent = this.#recent.filter(({ at }) => now - at < overloadSpan));
    if (recent.length >= room * overloadFactor) {
      this.relapses.push(now);
      this.#upSince = now + collapse;
      return 'reset';
    }
    const isServed = recent.filter(({ served }) => served).length < room;
    recent.push({ at: now, served: isServed });
    return { status: isServed ? 200 : 503, after: latency };
  }
}
