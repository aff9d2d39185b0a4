import { expect, it, jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { AppModule, Payments } from './app.js';

it("opens, and goes half-open under Jest's fake timers", async () => {
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
  jest.useFakeTimers();
  const payments = module.get(Payments);
  const states: string[] = [];
  payments.circuit.state$.subscribe((state) => states.push(state));
  await expect(payments.charge()).rejects.toThrow('down');
  await expect(payments.charge()).rejects.toThrow('down');
  jest.advanceTimersByTime(2000);
  await expect(payments.charge()).rejects.toMatchObject({
    code: 'CIRCUIT_OPEN',
    retryAfterMs: 3000,
  });
  jest.advanceTimersByTime(3000);
  expect(states).toEqual(['closed', 'open', 'half-open']);
  await module.close();
});
