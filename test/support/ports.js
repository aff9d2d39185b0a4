// Plain JavaScript, so that the benchmarks can use it too.
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** Below those that the system gives to connections and to servers that ask for any port. */
const PORTS = [20_000, 32_000];
const MAX_TRIES = 100;

async function isListening(socket) {
  try {
    await once(socket, 'listening');
    return true;
  } catch (error) {
    if (error.code === 'EADDRINUSE') return false;
    throw error;
  }
}

/**
 * A loopback port where nothing listens, and which no test that runs meanwhile is given: this
 * process holds the UDP port of the same number, as a lock, until it ends.
 */
export async function freePort() {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const port = randomInt(...PORTS);
    const lock = createSocket('udp4').unref();
    const server = createServer();
    if (
      (await isListening(lock.bind(port, '127.0.0.1'))) &&
      (await isListening(server.listen(port, '127.0.0.1')))
    ) {
      await once(server.close(), 'close');
      return port;
    }
    lock.close();
  }
  throw new Error(`Found no free port from ${PORTS.join(' to ')}`);
}
