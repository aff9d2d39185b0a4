import { HttpException } from '@nestjs/common';

/** A property of a value that may be anything: users can throw `null`. */
export function field(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null
    ? (value as Record<string, unknown>)[name]
    : undefined;
}

/** The HTTP status in an error of Nest, axios or got, or in a `fetch` response. */
export function httpStatusOf(error: unknown): number | undefined {
  if (error instanceof HttpException) return error.getStatus();
  for (const holder of [field(error, 'response'), error]) {
    for (const name of ['status', 'statusCode']) {
      const status = field(holder, name);
      if (typeof status === 'number' && status >= 100 && status < 600) return status;
    }
  }
  return undefined;
}
