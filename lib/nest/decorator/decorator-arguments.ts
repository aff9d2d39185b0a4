import { CircuitConfigError } from '../../errors/config-error.js';
import { circuitLabel, show } from '../../errors/text.js';
import { field } from '../../interop/fields.js';
import { invalid, isUnset, readOptions } from '../../options/fields.js';
import { type Layer, LAYER_READERS } from '../../options/layer.js';
import { METHOD_READERS, type MethodSettings } from '../../options/method-options.js';
import { isReservedName, Policy } from '../../options/policy.js';
import { readCircuitName } from '../../options/values.js';

/** Which circuit a method uses, and how. */
export type Usage = { readonly settings: MethodSettings } & (
  | { readonly type: 'reference'; readonly name: string }
  | { readonly type: 'definition'; readonly name: string | undefined; readonly own: Layer }
);

const READERS = { ...LAYER_READERS, ...METHOD_READERS, name: readCircuitName };

function readDefinitionInPlace(options: unknown, method: string): Usage {
  const given = field(options, 'name');
  const owner =
    typeof given === 'string' && given
      ? `${circuitLabel(given)} on ${method}`
      : circuitLabel(method);
  const { name, ...read } = readOptions<Layer & MethodSettings & { name?: string }>(
    options,
    owner,
    READERS,
  );
  // An option that both have, as `timeout`, is the circuit's.
  const partOf = (isCircuits: boolean): object =>
    Object.fromEntries(
      Object.entries(read).filter(
        ([option]) => Object.hasOwn(LAYER_READERS, option) === isCircuits,
      ),
    );
  return { type: 'definition', name, own: partOf(true), settings: partOf(false) };
}

function readReference(name: string, options: unknown, method: string): Usage {
  const owner = `${circuitLabel(name)} on ${method}`;
  const misplaced = Object.entries(options ?? {}).find(
    ([option]) => Object.hasOwn(LAYER_READERS, option) && !Object.hasOwn(METHOD_READERS, option),
  );
  if (misplaced) {
    const inPlace = name === Policy.Adaptive ? 'policy: Policy.Adaptive' : `name: ${show(name)}`;
    const fix = `This form only refers to the circuit: set it where the circuit is defined, or write @CircuitBreaker({ ${inPlace}, … }).`;
    throw invalid({ owner, option: misplaced[0] }, misplaced[1], fix);
  }
  return { type: 'reference', name, settings: readOptions(options, owner, METHOD_READERS) };
}

/** Tells the decorator's forms apart. `method` is `Class.method`, for messages. */
export function readUsage(args: readonly unknown[], method: string): Usage {
  const [first, second, third] = args;
  const hasOptions = typeof second === 'object' && second !== null;
  const isPolicy =
    typeof first === 'function' || (typeof first === 'string' && isReservedName(first));
  if (typeof first === 'object' && first !== null) {
    if (second === undefined && third === undefined) return readDefinitionInPlace(first, method);
    throw new CircuitConfigError(
      `${circuitLabel(method)}: @CircuitBreaker(options) takes no further argument.`,
    );
  }
  if (typeof first === 'string' && !isPolicy && !isUnset(first) && third === undefined) {
    if (hasOptions || isUnset(second)) return readReference(first, second, method);
  }
  if (hasOptions && !isPolicy) {
    throw invalid(
      { owner: circuitLabel(method), option: 'name' },
      first,
      'Give the name of a circuit.',
    );
  }
  return readDefinitionInPlace({ policy: first, maxFails: second, openInterval: third }, method);
}
