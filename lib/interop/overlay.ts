export type Members = Readonly<Record<PropertyKey, unknown>>;

/**
 * A stand-in for `original` in which `overrides` win. Every other method runs on the original, so
 * that private fields work; `onResult` may replace what one returns. `onTouch` hears of each
 * other use that could change the original.
 */
export function overlay(
  original: object,
  overrides: Members,
  onResult: (result: unknown) => unknown = (result) => result,
  onTouch?: () => void,
): object {
  const calling: ProxyHandler<(...args: unknown[]) => unknown> = {
    apply(method, self: unknown, args: unknown[]) {
      onTouch?.();
      const result = onResult(Reflect.apply(method, self === proxy ? original : self, args));
      return result === original ? proxy : result;
    },
  };
  // The target is not the original, whose frozen members a proxy would not be allowed to replace.
  const proxy: object = new Proxy(Object.create(original) as object, {
    get(_, key): unknown {
      if (Object.hasOwn(overrides, key)) return overrides[key];
      const member: unknown = Reflect.get(original, key);
      const isMethod = typeof member === 'function' && key !== 'constructor';
      if (typeof member === 'object' && member !== null && typeof key === 'string') onTouch?.();
      return isMethod ? new Proxy(member, calling) : member;
    },
    set(_, key, member) {
      onTouch?.();
      return Reflect.set(original, key, member);
    },
    deleteProperty(_, key) {
      onTouch?.();
      return Reflect.deleteProperty(original, key);
    },
    getPrototypeOf: () => Reflect.getPrototypeOf(original),
    ownKeys: () => Reflect.ownKeys(original),
    getOwnPropertyDescriptor(target, key) {
      const descriptor = Reflect.getOwnPropertyDescriptor(original, key);
      return descriptor
        ? { ...descriptor, configurable: true }
        : Reflect.getOwnPropertyDescriptor(target, key);
    },
  });
  return proxy;
}
