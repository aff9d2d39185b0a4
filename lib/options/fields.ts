import { CircuitConfigError } from '../errors/config-error.js';
import { show, showAs } from '../errors/text.js';
import { suggest } from './spelling.js';

/** Where a value was given, for the error message. */
export interface Place {
  readonly owner: string;
  readonly option: string;
}

export type Reader<T> = (value: unknown, place: Place) => T;
export type Readers<T> = { readonly [K in keyof T]-?: Reader<T[K]> };

export function invalid(place: Place, value: unknown, fix: string): CircuitConfigError {
  const subject = place.option === '' ? 'the options' : place.option;
  return new CircuitConfigError(`${place.owner}: ${subject} cannot be ${show(value)}. ${fix}`);
}

export function isUnset(value: unknown): boolean {
  return value === undefined || value === null || (typeof value === 'string' && !value.trim());
}

export function readObject(value: unknown, place: Place): Record<string, unknown> {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) {
    return value as Record<string, unknown>;
  }
  throw invalid(place, value, 'Give an object.');
}

/** Reads an object field by field. Unset fields are left out; unknown ones are refused. */
export function readFields<T>(value: unknown, place: Place, readers: Readers<T>): Partial<T> {
  const known = Object.keys(readers);
  if (typeof value !== 'object' || Array.isArray(value)) {
    throw invalid(place, value, `Give an object with any of: ${known.join(', ')}.`);
  }
  const fields: Partial<T> = {};
  for (const [field, given] of Object.entries(readObject(value, place))) {
    const option = place.option === '' ? field : `${place.option}.${field}`;
    if (!known.includes(field)) {
      throw new CircuitConfigError(
        `${place.owner}: unknown option ${show(option)} (set to ${showAs(field, given)}). ${suggest(field, known)}`,
      );
    }
    if (isUnset(given)) continue;
    const name = field as keyof T;
    fields[name] = readers[name](given, { owner: place.owner, option });
  }
  return fields;
}

export function readOptions<T>(value: unknown, owner: string, readers: Readers<T>): Partial<T> {
  return readFields(value ?? {}, { owner, option: '' }, readers);
}
