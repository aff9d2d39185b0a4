// Loading Vitest and Nest takes longer than most test files do, so files share processes where they can.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { BaseSequencer, ForksPoolWorker } from 'vitest/node';

const TESTS = dirname(import.meta.dirname);

/** Signs of a test that changes or watches the whole process, where another file's leftovers would show. */
const PROCESS_WIDE =
  /use(Fake|Virtual)Timers|liveHeap|globalThis|stub(Global|Env)|spyOn\((process|console|Date|Logger)|process\.on|diagnostics_channel|playwright|@opentelemetry|prom-client/;

/** The text of a test file and of the helpers that it imports, at any depth. */
function sourcesOf(file, sources = new Map()) {
  if (sources.has(file) || relative(TESTS, file).startsWith('..')) return sources;
  sources.set(file, readFileSync(file, 'utf8'));
  for (const [, stem] of sources.get(file).matchAll(/from '(\.[^']*)\.js'/g)) {
    const paths = ['ts', 'js'].map((extension) => join(dirname(file), `${stem}.${extension}`));
    for (const helper of paths.filter(existsSync)) sourcesOf(helper, sources);
  }
  return sources;
}

const canShare = (file) => ![...sourcesOf(file).values()].some((text) => PROCESS_WIDE.test(text));

const allShare = ({ files }) => files.every(({ filepath }) => canShare(filepath));

class SharedWorker extends ForksPoolWorker {
  name = 'shared';
  isShared = true;

  send(message) {
    if (message.type === 'run') this.isShared &&= allShare(message.context);
    super.send(message);
  }

  canReuse = (task) => this.isShared && allShare(task.context);
}

export const sharedWorkers = {
  name: 'shared',
  createPoolWorker: (options) => new SharedWorker(options),
};

/** A process is kept only for the very next file. The files that share are also the short ones. */
export class SharingLast extends BaseSequencer {
  async sort(files) {
    const sorted = await super.sort(files);
    return sorted.sort((a, b) => canShare(a.moduleId) - canShare(b.moduleId));
  }
}
