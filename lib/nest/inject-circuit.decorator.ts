import { Inject } from '@nestjs/common';

const injectedByClass = new WeakMap<object, string[]>();
const requestedNames = new Set<string>();

/** The injection token of a named circuit, for `inject` arrays and testing modules. */
export function getCircuitToken(name: string): string {
  requestedNames.add(name);
  return `Circuit(${name})`;
}

/**
 * Injects a circuit that `forRoot` or `forFeature` defines. Get one that only a decorator defines
 * from the `CircuitRegistry`.
 */
export function InjectCircuit(name: string): PropertyDecorator & ParameterDecorator {
  const inject = Inject(getCircuitToken(name));
  return (target: object, key: string | symbol | undefined, index?: number) => {
    const owner = typeof target === 'function' ? target : target.constructor;
    injectedByClass.set(owner, [...circuitsInjectedBy(owner), name]);
    (inject as (...args: unknown[]) => void)(target, key, index);
  };
}

export function circuitsInjectedBy(owner: object): readonly string[] {
  return injectedByClass.get(owner) ?? [];
}

/** Every name that a token was made for in this process. */
export function namesWithTokens(): string[] {
  return [...requestedNames];
}
