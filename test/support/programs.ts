import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The programs that some tests need, each with its Debian package. */
export const PROGRAMS = {
  'redis-server': { tests: 'Redis', from: 'redis-server' },
  chromium: { tests: 'browser', from: 'chromium' },
  promtool: { tests: 'promtool', from: 'prometheus' },
};

export function findProgram(name: string, otherFolders: string[] = []) {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .concat(otherFolders)
    .map((folder) => join(folder, name))
    .find((path) => existsSync(path));
}
