import { Breaker } from '../circuit/breaker.js';
import {
  Environment,
  ENVIRONMENT_READERS,
  type EnvironmentOptions,
} from '../circuit/environment.js';
import { circuitLabel } from '../errors/text.js';
import { field } from '../interop/fields.js';
import type { CircuitOptionsInput } from '../options/circuit-options.js';
import { readOptions } from '../options/fields.js';
import { type Layer, LAYER_READERS, noteMissingTimeout, refuseRetry } from '../options/layer.js';
import { readCircuitName } from '../options/values.js';
import type { Circuit } from './circuit.js';
import { CircuitHandle } from './circuit-handle.js';
import { detached } from './deadlines/inherit.js';

export interface CreateCircuitOptionsInput extends CircuitOptionsInput, EnvironmentOptions {
  /** For logs, events and errors. Default: `'circuit'`. */
  name?: string | undefined;
}

const DEFAULT_NAME = 'circuit';

/** A circuit without Nest's container. No registry, health check or store knows of it. */
export function createCircuit(options?: CreateCircuitOptionsInput): Circuit<true> {
  const given = field(options, 'name');
  const owner = circuitLabel(typeof given === 'string' ? given : DEFAULT_NAME);
  refuseRetry(options, { owner, option: '' });
  const {
    name = DEFAULT_NAME,
    scheduler,
    logger,
    ...own
  } = readOptions<Layer & EnvironmentOptions & { name?: string }>(options, owner, {
    ...LAYER_READERS,
    ...ENVIRONMENT_READERS,
    name: readCircuitName,
  });
  const environment = new Environment(detached);
  environment.use({ scheduler, logger });
  const breaker = new Breaker(name, environment, noteMissingTimeout(own, options), {});
  breaker.checkOptions();
  return new CircuitHandle(breaker);
}
