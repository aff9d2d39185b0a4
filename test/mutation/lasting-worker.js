import { ThreadsPoolWorker } from 'vitest/node';

// Bounds the memory that earlier runs hold on to.
const FILES_PER_THREAD = 300;

/** Keeps its thread from one mutant to the next: loading Vitest and Nest takes longer than most runs. */
class LastingWorker extends ThreadsPoolWorker {
  name = 'lasting';
  filesRun = 0;
  listeners = [];

  async start() {
    if (this.filesRun === 0) await super.start();
  }

  on(event, listener) {
    this.listeners.push([event, listener]);
    super.on(event, listener);
  }

  send(message) {
    if (message.type === 'start') this.config = message.context.config;
    if (message.type === 'start' && this.filesRun > 0) return this.answer('started');
    if (message.type === 'stop') return this.answer('stopped');
    if (message.type === 'run') {
      this.filesRun += message.context.files.length;
      // The configuration holds this mutant's choice of tests.
      message.context = { ...message.context, config: this.config };
    }
    super.send(message);
  }

  answer(type) {
    setImmediate(() => this.thread.emit('message', { type, __vitest_worker_response__: true }));
  }

  async stop() {
    for (const [event, listener] of this.listeners.splice(0)) this.off(event, listener);
    if (this.filesRun < FILES_PER_THREAD) return;
    this.filesRun = 0;
    await super.stop();
  }
}

let worker;

/** A test that timed out is still running, and could fail the next mutant's tests. */
export const hangWatch = {
  onTestCaseResult(test) {
    if (test.result().errors?.some(({ message }) => message?.startsWith('Test timed out'))) {
      worker.filesRun = FILES_PER_THREAD;
    }
  },
};

/** A plugin, since Stryker overrides the `pool` option. */
export const lastingWorker = {
  name: 'lasting-worker',
  configureVitest({ project }) {
    project.config.pool = 'lasting';
    project.config.poolRunner = {
      name: 'lasting',
      createPoolWorker: (options) => (worker ??= new LastingWorker(options)),
    };
  },
};
