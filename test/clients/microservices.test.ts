import { Catch, Controller, HttpException, UseFilters } from '@nestjs/common';
import {
  ClientProxyFactory,
  GrpcMethod,
  MessagePattern,
  RpcException,
  Transport,
} from '@nestjs/microservices';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { firstValueFrom, throwError } from 'rxjs';
import { expect, it, onTestFinished } from 'vitest';
import { blameFor } from '../../lib/failures/blame.js';
import { application } from '../support/nest.js';
import { freePort } from '../support/network.js';
import { errorOf } from './blames.js';

/** The recipe of docs/errors.md. */
@Catch(HttpException)
class SendStatusFilter {
  catch(error: HttpException) {
    const { message } = error;
    return throwError(() => ({ status: 'error', statusCode: error.getStatus(), message }));
  }
}

/** Calls a handler that throws, and gives the server's circuit state and the client's blame. */
async function bothEnds(route: 'TCP' | 'filtered TCP' | 'gRPC', thrown: Error) {
  @Controller()
  class Shop {
    @GrpcMethod('Shop', 'Buy') async overGrpc() {
      return this.buy();
    }
    @MessagePattern('TCP') async overTcp() {
      return this.buy();
    }
    @MessagePattern('filtered TCP') @UseFilters(SendStatusFilter) async filtered() {
      return this.buy();
    }
    @CircuitBreaker('shop') async buy() {
      throw thrown;
    }
  }
  const [host, port] = ['127.0.0.1', await freePort()];
  const protoPath = `${import.meta.dirname}/../nest/shop.proto`;
  const channelOptions = { 'grpc.enable_http_proxy': 0 };
  const options: any =
    route === 'gRPC'
      ? {
          transport: Transport.GRPC,
          options: { package: 'shop', protoPath, url: `${host}:${port}`, channelOptions },
        }
      : { transport: Transport.TCP, options: { host, port } };
  const circuits = [{ name: 'shop', maxFails: 1 }];
  const { module, registry } = await application({ controllers: [Shop] }, { circuits });
  const microservice = module.createNestMicroservice({ ...options, logger: false });
  await microservice.listen();
  onTestFinished(() => microservice.close());
  const client: any = ClientProxyFactory.create(options);
  onTestFinished(() => client.close());

  const reply = route === 'gRPC' ? client.getService('Shop').buy({}) : client.send(route, {});
  const blame = blameFor(await errorOf(() => firstValueFrom(reply)));
  return [registry.get('shop').snapshot().state, blame];
}

const message = 'no';

it.each([
  ['TCP', { statusCode: 404, message }, 'closed', 'caller'],
  ['TCP', { status: 409, message }, 'closed', 'caller'],
  ['TCP', { code: 5, message }, 'closed', 'caller'],
  ['TCP', { code: 404, message }, 'closed', 'caller'],
  ['TCP', { statusCode: 503, message }, 'open', 'dependency'],
  ['TCP', { code: 14, message }, 'open', 'dependency'],
  ['TCP', message, 'open', 'dependency'],
  ['gRPC', { code: 5, message }, 'closed', 'caller'],
  ['gRPC', { code: 14, message }, 'open', 'dependency'],
] as const)(
  'over %s, an RpcException of %j leaves the server %s, and the client blames the %s',
  async (route, payload, ...expected) => {
    expect(await bothEnds(route, new RpcException(payload))).toEqual(expected);
  },
);

it.each([
  ['TCP', 404, 'closed', 'dependency'],
  ['filtered TCP', 404, 'closed', 'caller'],
  ['filtered TCP', 502, 'open', 'dependency'],
] as const)(
  'over %s, an HttpException of %d leaves the server %s, and the client blames the %s',
  async (route, status, ...expected) => {
    expect(await bothEnds(route, new HttpException(message, status))).toEqual(expected);
  },
);
