import { keepNames } from './names.js';

/** A mistake in how a circuit is set up. The message names the cause and the fix. */
export class CircuitConfigError extends Error {
  override readonly name = 'CircuitConfigError';
}

keepNames({ CircuitConfigError });
