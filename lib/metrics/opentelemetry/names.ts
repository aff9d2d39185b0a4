import type { Attributes } from '@opentelemetry/api';

export const SCOPE = 'nestjs-circuit-breaker';
export const NAMESPACE = 'circuit_breaker';

export function namespaced(attributes: Attributes): Attributes {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given.map(([name, value]) => [`${NAMESPACE}.${name}`, value]));
}
