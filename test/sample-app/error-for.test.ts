import { isDependencyFailure } from 'nestjs-circuit-breaker';
import { expect, it } from 'vitest';
import { errorFor } from '../../sample-app/error-for.js';

it.each([
  [402, false],
  [422, false],
  [429, true],
  [500, true],
])("the sample's error for a %i counts as a failure: %s", (status, counts) => {
  expect(isDependencyFailure(errorFor('It', new Response('', { status })))).toBe(counts);
});
