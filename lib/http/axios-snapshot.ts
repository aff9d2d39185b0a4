import { field } from '../interop/fields.js';
import type { AxiosConfig, BuiltIns } from './axios-adapters.js';
import { copyOf } from './copies.js';

/** Apart, so that the closure holds the query alone. */
function fixedQuery(query: string): object {
  return { serialize: () => query };
}

/**
 * axios's own adapters need only the query. Another may read or add to `params`, so it gets a copy,
 * unless that loses something, such as private fields.
 */
function paramsOf(builtIns: BuiltIns, config: AxiosConfig, isBuiltIn: boolean): AxiosConfig {
  const query = builtIns.queryOf(config);
  try {
    const params = isBuiltIn ? undefined : copyOf(config.params, true);
    if (params && builtIns.queryOf({ ...config, params }) === query) return { params };
  } catch {
    // The serializer cannot read the copy.
  }
  return { paramsSerializer: fixedQuery(query) };
}

/** The config as it is now, whatever its caller or an interceptor does to it later. */
export function snapshotOf(
  builtIns: BuiltIns,
  config: AxiosConfig,
  isBuiltIn: boolean,
): AxiosConfig {
  const copy = { ...config };
  for (const name of ['url', 'baseURL', 'data', 'headers', 'proxy']) {
    if (config[name]) copy[name] = copyOf(config[name], name === 'headers');
  }
  const { auth, params } = config;
  if (auth) copy.auth = { username: field(auth, 'username'), password: field(auth, 'password') };
  return params ? Object.assign(copy, paramsOf(builtIns, config, isBuiltIn)) : copy;
}
