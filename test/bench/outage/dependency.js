import { once } from 'node:events';
import { createServer } from 'node:http';
import { machineTime } from '../../support/worker.js';
import { DEPENDENCY } from './parameters.js';

const { latency, hangsAt, goesDownAt, returnsAt, coldCapacity, warmCapacity, warmUp } = DEPENDENCY;
const { overloadFactor, overloadSpan, collapse } = DEPENDENCY;

/** Healthy, then hanging, then resetting connections, then back but cold. */
export class Dependency {
  arrivals = [];
  served = [];
  relapses = [];
  startedAt = Infinity;
  #upSince = returnsAt;
  #recent = [];
  #server = createServer((request, response) => this.#handle(request, response));

  async listen() {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    return this.#server.address().port;
  }

  close() {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  #handle(request, response) {
    const now = machineTime() - this.startedAt;
    this.arrivals.push(now);
    if (now >= hangsAt && now < goesDownAt) return;
    const status = now < hangsAt ? 200 : this.#statusAt(now);
    if (status === 200) this.served.push(now);
    if (status === undefined) request.socket.destroy();
    else setTimeout(() => response.writeHead(status).end(), latency);
  }

  /** Sheds what is beyond its capacity with a 503, and collapses under much more. */
  #statusAt(now) {
    if (now < this.#upSince) return undefined;
    const warmth = Math.min(1, (now - this.#upSince) / warmUp);
    const room = ((coldCapacity + warmth * (warmCapacity - coldCapacity)) * overloadSpan) / 1000;
    const recent = (this.#recent = this.#recent.filter(({ at }) => now - at < overloadSpan));
    if (recent.length >= room * overloadFactor) {
      this.relapses.push(now);
      this.#upSince = now + collapse;
      return undefined;
    }
    const isServed = recent.filter(({ served }) => served).length < room;
    recent.push({ at: now, served: isServed });
    return isServed ? 200 : 503;
  }
}
