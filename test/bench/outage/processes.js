import { once } from 'node:events';

/**
 * Runs `work` on what `start` gives, and then kills all that `start` passed to `own`, also after an
 * error or Ctrl-C. An interruption waits for `start` but not for `work`, so the caller must exit.
 */
export async function withProcesses(start, work) {
  const owned = [];
  const own = (child) => (owned.push(child), child);
  const interruption = new AbortController();
  const { signal } = interruption;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(name, () => interruption.abort(new Error(`Stopped by ${name}.`)));
  }
  const onCrash = (error) => interruption.abort(error);
  process.on('uncaughtException', onCrash);
  try {
    const started = await start(own);
    signal.throwIfAborted();
    const result = await Promise.race([work(started), once(signal, 'abort')]);
    signal.throwIfAborted();
    return result;
  } finally {
    await Promise.all(owned.map((child) => child.kill()));
    process.off('uncaughtException', onCrash);
  }
}
