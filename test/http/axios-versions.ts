import axios, { type AxiosStatic } from 'axios';
import oldest from 'axios-1.3';
import middle from 'axios-1.6';

/** Each version that we test, with each of its adapters. */
export const VERSIONS = (
  [
    [oldest, 'http'],
    [middle, 'http'],
    [axios, 'http'],
    [axios, 'fetch'],
  ] as unknown as [AxiosStatic, string][]
).map(([version, adapter]) => ({
  name: `axios ${version.VERSION} over ${adapter}`,
  version,
  adapter,
  create: (config = {}): any => version.create({ proxy: false, adapter, ...config }),
  /** The adapter as a function, which the oldest version does not give out. */
  send: (config): Promise<any> =>
    version.create().request({ ...config, adapter, transformRequest: [], transformResponse: [] }),
}));
