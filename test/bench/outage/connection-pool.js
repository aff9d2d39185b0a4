import { connect } from 'node:net';
import { machineTime } from '../../support/worker.js';

/**
 * Uses sockets as HTTP/1.1 does: one call at a time on each, kept for the next, and closed by a
 * caller who gives up. A request is the time of its sending, and an answer is a status. HTTP itself
 * would take the processor time that lets breakers run side by side.
 */
export class ConnectionPool {
  #idle = [];
  #port;

  constructor(port) {
    this.#port = port;
  }

  request(signal) {
    const connection = this.#idle.pop() ?? this.#connect();
    return new Promise((resolve, reject) => {
      const leave = () => {
        connection.socket.destroy();
        reject(signal.reason);
      };
      signal.addEventListener('abort', leave);
      connection.settle = (status) => {
        connection.settle = undefined;
        signal.removeEventListener('abort', leave);
        if (status === '200') resolve();
        else if (!signal.aborted) reject(new Error('Not served'));
      };
      connection.socket.write(String(machineTime()));
    });
  }

  close() {
    for (const { socket } of this.#idle) socket.destroy();
  }

  #connect() {
    const socket = connect({ host: '127.0.0.1', port: this.#port, noDelay: true });
    const connection = { socket };
    socket.on('data', (status) => {
      this.#idle.push(connection);
      connection.settle(String(status));
    });
    // 'close' follows, and fails the call.
    socket.on('error', () => undefined);
    socket.on('close', () => {
      this.#idle = this.#idle.filter((each) => each !== connection);
      connection.settle?.();
    });
    return connection;
  }
}
