import { expect, it, jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { createCircuit } from 'nestjs-circuit-breaker';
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

it('releases a late lease under fake timers, and times out once the real ones are back', async () => {
  const circuit = createCircuit({ timeout: 20, logger: false });
  jest.useFakeTimers();
  const released = new Promise<void>((release) => {
    const lease = new Promise((resolve) => setTimeout(resolve, 60, { release }));
    circuit.execute(() => lease).catch(() => undefined);
  });
  jest.advanceTimersByTime(60);
  await released;
  for (let call = 0; call < 8; call++) await circuit.execute(() => call);
  jest.useRealTimers();
  await expect(circuit.execute(() => new Promise(() => undefined))).rejects.toMatchObject({
    code: 'CIRCUIT_TIMEOUT',
  });
});
