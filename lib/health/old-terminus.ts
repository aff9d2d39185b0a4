import type { ModulesContainer } from '@nestjs/core';

export const OLD_TERMINUS =
  'Terminus 10 ignores a status that is returned, so its check stays up while a circuit is open. Use @nestjs/terminus 11, which runs on Nest 10 too.';

/** By its providers' names, since Terminus is never imported. `HealthIndicatorService` came with 11. */
export function hasOldTerminus(modules: ModulesContainer): boolean {
  return [...modules.values()].some(({ name, providers }) => {
    const names = [...providers.keys()].map((token) =>
      typeof token === 'function' ? token.name : token,
    );
    return (
      name === 'TerminusModule' &&
      names.includes('HealthCheckService') &&
      !names.includes('HealthIndicatorService')
    );
  });
}
