import type { Observable } from 'rxjs';

/* eslint-disable @typescript-eslint/no-empty-object-type, @typescript-eslint/no-invalid-void-type -- `unknown` would swallow the other members */
/** Any value. Its members only tell the compiler not to widen a result such as `'unknown'` to `string`. */
type Exact =
  | ''
  | 0
  | 0n
  | true
  | []
  | Exact[]
  | { [field: string]: Exact }
  | PromiseLike<Exact>
  | Observable<Exact>
  | {}
  | null
  | undefined
  | void;
/* eslint-enable @typescript-eslint/no-empty-object-type, @typescript-eslint/no-invalid-void-type */

/* eslint-disable @typescript-eslint/no-explicit-any -- a fallback may declare the types it expects */
/** A method's parameters match both ways. So any type fits, and one left out is `unknown`, which is checked. */
type FallbackFunction = { fallback(this: any, error: any, ...args: unknown[]): Exact }['fallback'];

/** By the same rule, this admits `unknown` and `AxiosError`, but not `string`. */
type TakesError = { fallback(error: Error, ...args: any[]): unknown }['fallback'];
/* eslint-enable @typescript-eslint/no-explicit-any */

/** What `checked` gives. It passes for a name, so that it fits wherever a fallback does. */
export type CheckedFallback<Given> = string & { readonly checkedFallback: Given };

/**
 * Has the compiler check a method's fallback: it must take the error and the method's arguments, and
 * give what the method does. Give a public method's name, or a function whose parameters have types.
 */
export function checked<const Given extends string | FallbackFunction>(
  fallback: Given,
): CheckedFallback<Given> {
  return fallback as unknown as CheckedFallback<Given>;
}

type StreamOf<Value> = Value | PromiseLike<Value> | Observable<Value> | AsyncIterable<Value>;

/** What can stand in for a result. lift.ts turns it into the method's own kind. */
type Answer<Result> = [Result] extends [PromiseLike<infer Value>]
  ? Promise<void> extends Promise<Value>
    ? unknown
    : Exclude<Value, Observable<unknown>> | PromiseLike<Value> | Observable<Value>
  : [Result] extends [NodeJS.ReadableStream | { getReader: unknown }]
    ? Result
    : [Result] extends [Observable<infer Value> | AsyncIterable<infer Value>]
      ? StreamOf<Value>
      : Result;

type FallbackOf<Method> = Method extends (...args: infer Args) => infer Result
  ? ((error: never, ...args: Args) => Answer<Result>) & TakesError
  : never;

type CheckedHolder<Given, Method> = [Method] extends [never]
  ? { 'checked() is for a method, and not a whole class': never }
  : [Given] extends [string]
    ? Record<Given, FallbackOf<Method>>
    : [Given] extends [FallbackOf<Method>]
      ? ThisParameterType<Given>
      : { 'the fallback must be of this type': FallbackOf<Method> };

/** What a class needs for `Fallback` to serve `Method`, which is `never` for a whole class. */
export type FallbackHolder<Fallback extends string, Method> = string extends Fallback
  ? object
  : [Fallback] extends [never]
    ? object
    : [Fallback] extends [CheckedFallback<infer Given>]
      ? object & CheckedHolder<Given, Method>
      : object & Record<Fallback, (...args: never[]) => unknown>;
