import { createOpenAI } from '@ai-sdk/openai';
import { DynamoDB } from '@aws-sdk/client-dynamodb';
import { S3 } from '@aws-sdk/client-s3';
import { request as octokit } from '@octokit/request';
import { Gaxios } from 'gaxios';
import { request as graphql } from 'graphql-request';
import { retryAfterHeader } from 'nestjs-circuit-breaker';
import OpenAI from 'openai';
import Stripe from 'stripe';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { blameFor } from '../../lib/failures/blame.js';
import { describeError } from '../../lib/failures/describe-error.js';
import { freePort, httpServer } from '../support/network.js';
import { errorOf, expectBlame } from './blames.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const answering = (status: number, body: object | string, headers = {}) =>
  httpServer((request, response) => {
    request.resume();
    response.writeHead(status, { 'Content-Type': 'application/json', ...headers });
    response.end(typeof body === 'string' ? body : JSON.stringify(body));
  });

describe('AWS', () => {
  const settings = (endpoint) => ({
    endpoint,
    region: 'eu-west-1',
    credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
    defaultsMode: 'standard' as const,
    maxAttempts: 1,
  });

  function s3Error(endpoint) {
    const s3 = new S3({ ...settings(endpoint), forcePathStyle: true });
    onTestFinished(() => s3.destroy());
    return errorOf(() => s3.getObject({ Bucket: 'files', Key: 'a' }));
  }

  async function dynamoError(type, body = {}) {
    const endpoint = await answering(400, { __type: `com.amazonaws.dynamodb#${type}`, ...body });
    const dynamo = new DynamoDB(settings(endpoint));
    onTestFinished(() => dynamo.destroy());
    return errorOf(() => dynamo.putItem({ TableName: 'users', Item: {} }));
  }

  it.each([
    ['NoSuchKey', 404, 'caller'],
    ['PreconditionFailed', 412, 'caller'],
    ['RequestTimeout', 400, 'dependency'],
    ['SlowDown', 503, 'dependency'],
    ['InternalError', 500, 'dependency'],
  ])("S3's %s, a %d, blames the %s", async (name, status, blame) => {
    const error = await s3Error(await answering(status, `<Error><Code>${name}</Code></Error>`));
    expect([error.name, blameFor(error)]).toEqual([name, blame]);
  });

  it('an unchanged object is ignored, and a refused connection counts', async () => {
    expect(blameFor(await s3Error(await answering(304, '')))).toBe('caller');
    expect(blameFor(await s3Error(`http://127.0.0.1:${await freePort()}`))).toBe('dependency');
  });

  it.each([
    ['ConditionalCheckFailedException', 'caller'],
    ['ValidationException', 'caller'],
    ['ThrottlingException', 'dependency'],
    ['ProvisionedThroughputExceededException', 'dependency'],
    ['RequestLimitExceeded', 'dependency'],
    ['ReplicatedWriteConflictException', 'dependency'],
  ])("DynamoDB's %s, a 400, blames the %s", async (name, blame) => {
    const error = await dynamoError(name);
    expect([error.name, blameFor(error)]).toEqual([name, blame]);
  });

  it.each([
    ['ConditionalCheckFailed', 'caller'],
    ['ThrottlingError', 'dependency'],
  ])('a transaction cancelled for %s blames the %s', async (Code, blame) => {
    const CancellationReasons = [{ Code: 'None' }, { Code }];
    const error = await dynamoError('TransactionCanceledException', { CancellationReasons });
    expect(blameFor(error)).toBe(blame);
  });

  it('an error gives its Retry-After', async () => {
    const endpoint = await answering(503, '', { 'Retry-After': '7' });
    expect(retryAfterHeader(await s3Error(endpoint))).toBe(7000);
  });
});

const SDKS = {
  'AI SDK': (baseURL) =>
    createOpenAI({ baseURL, apiKey: 'dummy' }).chat('model').doGenerate({ prompt: [] }),
  GitHub: (baseUrl) => octokit('GET /user', { baseUrl }),
  GraphQL: (url) => graphql(url, 'query ($pin: String) { me(pin: $pin) }', { pin: 'hunter2' }),
  async Azure(url) {
    const azure = await import('@azure/core-rest-pipeline');
    const request = azure.createPipelineRequest({ url, allowInsecureConnection: true });
    const response = await azure.createDefaultHttpClient().sendRequest(request);
    throw new azure.RestError('failed', { statusCode: response.status, response });
  },
  Google: (url) => new Gaxios().request({ url, noProxy: ['127.0.0.1'] }),
  OpenAI: (baseURL) => new OpenAI({ baseURL, apiKey: 'dummy', maxRetries: 0 }).models.list(),
  Stripe(url) {
    const { hostname: host, port } = new URL(url);
    const options = {
      host,
      port,
      protocol: 'http',
      maxNetworkRetries: 0,
      telemetry: false,
    } as const;
    return new Stripe('dummy', options).customers.list();
  },
};

it.each(Object.entries(SDKS))("%s's errors follow their status", async (_, call) => {
  const seen: unknown[] = [];
  for (const status of [404, 409, 429, 503]) {
    const url = await answering(status, { error: { message: 'no' } }, { 'retry-after-ms': '250' });
    const error = await errorOf(() => call(url));
    seen.push(blameFor(error));
    expect(retryAfterHeader(error)).toBe(250);
  }
  expect(seen).toEqual(['caller', 'caller', 'dependency', 'dependency']);
});

it.each([
  ['forbidden', 'caller'],
  ['rateLimitExceeded', 'dependency'],
])("Google's 403 for %s blames the %s", async (reason, blame) => {
  const url = await answering(403, { error: { code: 403, errors: [{ reason }] } });
  expect(blameFor(await errorOf(() => SDKS.Google(url)))).toBe(blame);
});

it.each([
  ['Stripe', 400, { error: { code: 'rate_limit' } }, {}, 'dependency'],
  ['Stripe', 400, { error: { code: 'parameter_missing' } }, {}, 'caller'],
  ['Stripe', 402, { error: { code: 'card_declined' } }, {}, 'caller'],
  ['Stripe', 424, { error: {} }, {}, 'dependency'],
  ['GitHub', 403, {}, { 'Retry-After': '60' }, 'dependency'],
  ['GitHub', 403, {}, { 'X-RateLimit-Remaining': '0' }, 'dependency'],
  ['GitHub', 403, { message: 'You have exceeded a secondary rate limit' }, {}, 'dependency'],
  ['GitHub', 403, { message: 'Must be an admin' }, { 'X-RateLimit-Remaining': '9' }, 'caller'],
  ['Google', 302, {}, { Location: 'http://[bad' }, 'dependency'],
])("%s's %d with %j and %j blames the %s", async (sdk, status, body, headers, blame) => {
  const url = await answering(status, body, headers);
  expect(blameFor(await errorOf(() => SDKS[sdk](url)))).toBe(blame);
});

it("graphql-request's error is described without its request", async () => {
  const url = await answering(200, { errors: [{ message: 'Down' }] });
  const error = await errorOf(() => SDKS.GraphQL(url));
  expect([error.message.includes('hunter2'), describeError(error)]).toEqual([true, 'Down: ***']);
});

it('a ZodError counts', () => expectBlame('dependency', () => z.string().parse(1)));
