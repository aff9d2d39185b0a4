// Calls into a child process as if into an object.
import { fork } from 'node:child_process';
import { once } from 'node:events';

/** @returns {any} */
export function startWorker(file, args = [], options = {}) {
  const child = fork(file, args, { execArgv: ['--expose-gc'], ...options });
  const pending = new Map();
  let calls = 0;
  child.on('message', ({ id, result, error }) => {
    pending.get(id)[error ? 'reject' : 'resolve'](error ? new Error(error) : result);
    pending.delete(id);
  });
  child.on('exit', () => pending.forEach(({ reject }) => reject(new Error('The worker ended'))));
  const kill = async () => void (child.kill('SIGKILL') && (await once(child, 'exit')));
  const call =
    (method) =>
    (...given) =>
      new Promise((resolve, reject) => {
        pending.set(++calls, { resolve, reject });
        child.send({ id: calls, method, given });
      });
  return new Proxy(
    { kill, then: undefined },
    { get: (own, name) => (name in own ? own[name] : call(name)) },
  );
}

/** The child's side. It ends with its parent. */
export function serveWorker(methods) {
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ id, method, given }) => {
    try {
      process.send({ id, result: await methods[method](...given) });
    } catch (error) {
      process.send({ id, error: error.stack });
    }
  });
}

/** The same in every process of a machine. */
export const machineTime = () => Number(process.hrtime.bigint()) / 1e6;
