import type { HttpException } from '@nestjs/common';
import { isCircuitError } from '../errors/call-errors.js';
import { isDeadlineError } from '../errors/deadline-errors.js';
import { field } from '../interop/fields.js';
import type { AxiosConfig } from './axios-adapters.js';

/** Kept out of logs and replies, since a config holds credentials. */
function addHidden(target: object, fields: object): object {
  for (const [name, value] of Object.entries(fields) as [string, unknown][]) {
    Object.defineProperty(target, name, { value, writable: true, configurable: true });
  }
  return target;
}

/**
 * Terminus and caches handle only what says that it is axios's error, and then take its `response`
 * for axios's too. Nest keeps the body of its reply under that name, so it must serve as both.
 */
function addAxiosFields(error: HttpException, config: AxiosConfig): void {
  const data = error.getResponse() as object;
  const headers = new (config.headers?.constructor as new () => object)();
  const fields = { status: error.getStatus(), statusText: error.message, headers, data, config };
  // A new one for each reader, since axios writes to it.
  Object.defineProperty(error, 'response', { get: () => addHidden({ ...data }, fields) });
  addHidden(error, { isAxiosError: true, config, toJSON: () => Object.assign({}, error) });
}

/** Throws the error, and one of the circuit's in the shape of axios's own. */
export function rejectAsAxios(config: AxiosConfig, error: unknown): never {
  // After an abort, axios throws an error of its own, and this one may be an outer call's.
  const isCancelled = field(config.signal, 'aborted') === true || config.cancelToken?.reason;
  if (!(isCircuitError(error) || isDeadlineError(error)) || isCancelled) throw error;
  if (!('isAxiosError' in error)) addAxiosFields(error, config);
  // axios is about to parse that response, which is no text. The config may be sent again after that.
  const { transformResponse } = config;
  config.transformResponse = (): void => {
    config.transformResponse = transformResponse;
  };
  throw error;
}
