import { blameFor } from './blame.js';

/**
 * The default `isFailure`. Everything counts except another circuit's refusal and what blames the
 * caller, such as an HTTP 404, a duplicate key or a failed validation, even inside another error.
 */
export function isDependencyFailure(error: unknown): boolean {
  return blameFor(error) === 'dependency';
}
