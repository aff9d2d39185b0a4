import type { Settings } from '../options/settings.js';

/** A circuit's settings. Parts read them through this, since `configure()` replaces them. */
export interface Config {
  readonly settings: Settings;
}
