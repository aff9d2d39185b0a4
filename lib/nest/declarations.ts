/** The token under which each of this package's dynamic modules declares what it brings. */
export const DECLARATION = Symbol('CircuitBreakerDeclaration');

/** The token of `forRoot`'s options, which `forRootAsync` delivers late. */
export const ROOT_OPTIONS = Symbol('CircuitBreakerModuleOptions');

/**
 * Declarations are plain values, so they can all be read before any provider is made, and the order
 * of modules never decides which circuits are known.
 */
export type Declaration =
  | { readonly type: 'root'; readonly options: unknown }
  | { readonly type: 'async-root' }
  | { readonly type: 'feature'; readonly definitions: readonly unknown[] }
  | { readonly type: 'async-feature'; readonly name: unknown };
