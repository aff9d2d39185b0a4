/** Minifiers rename classes, and Nest, loggers and error trackers name an error after its class. */
export function keepNames(classes: Record<string, object>): void {
  for (const [value, type] of Object.entries(classes)) {
    Object.defineProperty(type, 'name', { value });
  }
}
