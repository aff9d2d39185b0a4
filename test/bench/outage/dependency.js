import { once } from 'node:events';
import { createServer } from 'node:net';
import { machineTime } from '../../support/worker.js';

/** A loopback server that does as its model says: `'hang'`, `'reset'` or `{ status, after }`. */
export class Dependency {
  arrivals = [];
  /** From each call's sending to its arrival, which is long only on a machine that is behind. */
  transits = [];
  startedAt = Infinity;
  #sockets = new Set();
  #server = createServer({ noDelay: true }, (socket) => this.#accept(socket));

  constructor(model) {
    this.model = model;
  }

  async listen() {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    return this.#server.address().port;
  }

  close() {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #accept(socket) {
    this.#sockets.add(socket);
    socket.on('data', (sentAt) => this.#handle(socket, Number(sentAt)));
    socket.on('end', () => socket.destroy());
    // Callers leave when they please.
    socket.on('error', () => undefined);
    socket.on('close', () => this.#sockets.delete(socket));
  }

  #handle(socket, sentAt) {
    const now = machineTime();
    this.transits.push(now - sentAt);
    this.arrivals.push(now - this.startedAt);
    const answer = this.model.answer(now - this.startedAt);
    if (answer === 'hang') return;
    const reply = () => socket.writable && socket.write(String(answer.status));
    if (answer === 'reset') socket.destroy();
    else setTimeout(reply, answer.after).unref();
  }
}
