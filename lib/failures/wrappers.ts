import { field, fieldAt } from '../interop/fields.js';

/** Where an error keeps the error, or the list of errors, that it stands for. */
const PLACES: readonly ((error: unknown) => unknown)[] = [
  (error) => field(error, 'cause'),
  (error) => field(error, 'driverError'), // TypeORM
  (error) => field(error, 'original'), // Sequelize
  (error) => field(error, 'originalError'), // mssql, GraphQL
  (error) => fieldAt(error, 'meta', 'driverAdapterError'), // Prisma
  (error) => field(error, 'writeErrors'), // MongoDB
  (error) => field(error, 'graphQLErrors'), // Apollo Client, urql
  (error) => field(error, 'networkError'),
  (error) => fieldAt(error, 'response', 'errors'), // graphql-request
  payloadOf,
  errorsOf,
];

/** What Nest's `RpcException`, `GrpcException` and `WsException` send to the client. */
export function payloadOf(error: unknown): unknown {
  const getError = field(error, 'getError');
  return typeof getError === 'function' ? getError.call(error) : undefined;
}

function errorsOf(error: unknown): unknown {
  const errors = field(error, 'errors');
  // A transaction of node-redis
  if (typeof errors === 'function' && Array.isArray(field(error, 'errorIndexes'))) {
    return (field(error, 'replies') as unknown[]).filter((reply) => reply instanceof Error);
  }
  // mongoose keeps them by path.
  const byPath = field(error, 'name') === 'ValidationError' && !Array.isArray(errors);
  return byPath ? Object.values(errors ?? {}) : errors;
}

/** The errors directly inside this one. Lazy, so that a huge list costs only what is read of it. */
export function* wrappedBy(error: unknown): Generator {
  for (const place of PLACES) {
    const inner = place(error);
    if (Array.isArray(inner)) yield* inner;
    else if (inner !== undefined && inner !== null) yield inner;
  }
}
