import { spawnSync } from 'node:child_process';

/** The commit of 0.1.0. */
export const RELEASE = 'aa8a1c2';

// A shallow clone or an archive lacks the commit. With NO_SKIPS, its tests run and fail instead.
export const testsRelease =
  spawnSync('git', ['cat-file', '-e', RELEASE]).status === 0 || Boolean(process.env.NO_SKIPS);
