import { BadGatewayException } from '@nestjs/common';
import { isDependencyFailure } from 'nestjs-circuit-breaker';

/** A 502 counts as a failure, so a request that was only declined must not become one. */
export function errorFor(dependency: string, response: Response): Error {
  const message = `${dependency} answered ${response.status}`;
  return isDependencyFailure(response)
    ? new BadGatewayException(message)
    : new Error(message, { cause: response });
}
