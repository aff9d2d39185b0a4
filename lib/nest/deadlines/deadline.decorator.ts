import { UseInterceptors } from '@nestjs/common';
import { CircuitConfigError } from '../../errors/config-error.js';
import type { Duration } from '../../options/circuit-options.js';
import { readOptions } from '../../options/fields.js';
import type { Method } from '../../options/method-options.js';
import { RequestInterceptor } from './request.interceptor.js';
import {
  markWith,
  REQUEST_READERS,
  type RequestOptions,
  type RequestSettings,
} from './request-options.js';
import { scopeMethod } from './scope-method.js';
import { deadlineEnvironment } from './with-deadline.js';

export type DeadlineDecoratorOptions = Pick<RequestOptions, 'cancelOnDisconnect'>;

function readSettings(duration: unknown, options: unknown, place: string): RequestSettings {
  const owner = `@Deadline() on ${place}`;
  const { deadline: readDeadline, ...readers } = REQUEST_READERS;
  const deadline = readDeadline(duration, { owner, option: 'the duration' });
  return { deadline, ...readOptions<Omit<RequestSettings, 'deadline'>>(options, owner, readers) };
}

/**
 * Gives a route, each route of a controller, or any method a deadline. On a route or a controller
 * it takes the place of the module's `requests.deadline`, and `false` means none. On another
 * provider's method it can only shorten the deadline in force.
 */
export function Deadline(
  duration: Duration | false,
  options?: DeadlineDecoratorOptions,
): MethodDecorator & ClassDecorator {
  return (target: object, property?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const owner = typeof target === 'function' ? target : target.constructor;
    const place = [owner.name, property].filter(Boolean).map(String).join('.');
    const settings = readSettings(duration, options, place);
    const intercept = UseInterceptors(new RequestInterceptor(settings, deadlineEnvironment));
    if (property === undefined) {
      markWith(owner, settings);
      intercept(owner);
      return;
    }
    if (typeof descriptor?.value !== 'function') {
      throw new CircuitConfigError(
        `@Deadline() on ${place}: put it on a method or a controller, not on a property or accessor.`,
      );
    }
    if (settings.deadline) scopeMethod(target, property, descriptor, { length: settings.deadline });
    markWith(descriptor.value as Method, settings);
    intercept(target, property, descriptor);
  };
}
