import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { drive } from '../support/circuit.js';
import { serve } from '../support/nest.js';
import { firstFrame } from './frames.js';
import { fakeIntervals, passSeconds } from './seconds.js';

/** An application with a dashboard and the circuit `pay`, in virtual time. */
export async function watch(options = {}, providers: any[] = []) {
  fakeIntervals();
  const imports = [CircuitBreakerDashboardModule.register({ public: true })];
  const circuits = [
    { name: 'pay', openInterval: '5s', backoff: false, halfOpenCalls: 1, ...options },
  ];
  const server = await serve('express', { imports, providers }, { circuits });
  const frame = () => firstFrame(`${server.url}/circuits`);
  return {
    ...server,
    ...drive(server.registry.get('pay')),
    pass: (seconds) => passSeconds(server.clock, seconds),
    frame,
    view: async () => (await frame()).circuits[0],
  };
}
