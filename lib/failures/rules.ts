import { classOf, field, fieldAt } from '../interop/fields.js';
import { httpStatusOf, isHttpFailure } from './http-failure.js';
import { matches, type Pattern, type Rule } from './rule.js';
import { payloadOf } from './wrappers.js';

const at =
  (...path: string[]): ((error: unknown) => unknown) =>
  (error) =>
    fieldAt(error, ...path);

const has = (error: unknown, name: string, type: string): boolean =>
  typeof field(error, name) === type;

const named = (error: unknown, ...names: Pattern[]): boolean =>
  matches(field(error, 'name'), names);

/** One field of each of a list's first entries, as a text to search. */
function listed(list: unknown, ...path: string[]): string {
  if (!Array.isArray(list)) return '';
  return list
    .slice(0, 100)
    .map((entry) => fieldAt(entry, ...path))
    .filter((value) => typeof value === 'string')
    .join(' ');
}

/** What a client gets for `new RpcException({ code, message })`, on any transport but gRPC. */
function isRemoteCode(error: unknown): boolean {
  return (
    classOf(error) === 'Object' &&
    has(error, 'message', 'string') &&
    has(error, 'code', 'number') &&
    Object.keys(error as object).length === 2
  );
}

/** A numeric code alone is not enough: database drivers and DOMException have them too. */
function isGrpc(error: unknown): boolean {
  return (
    has(error, 'code', 'number') &&
    (has(error, 'details', 'string') ||
      field(error, 'metadata') !== undefined ||
      classOf(error) === 'GoogleError')
  );
}

const HTTP = { dependency: [408, 429, /^5\d\d$/], caller: [/^[34]\d\d$/] };

const GRPC_CANCELLED = 1;
const isCancelledCall = (error: unknown): boolean =>
  isGrpc(error) && field(error, 'code') === GRPC_CANCELLED;

const GRPC_MISTAKES = [
  3, // INVALID_ARGUMENT
  5, // NOT_FOUND
  6, // ALREADY_EXISTS
  7, // PERMISSION_DENIED
  9, // FAILED_PRECONDITION
  10, // ABORTED
  11, // OUT_OF_RANGE
  16, // UNAUTHENTICATED
];

// Classes 22 and 23: bad data and broken constraints. 2200H is a sequence that has run out.
const SQLSTATE_MISTAKES = /^(?!2200H)2[23][0-9A-Z]{3}$/;

const MONGO_MISTAKES = [
  2, // BadValue
  14, // TypeMismatch
  66, // ImmutableField
  121, // DocumentValidationFailure
  10334, // BSONObjectTooLarge
  11000, // DuplicateKey
];

/**
 * Whom each library's errors blame. The first rule with a verdict wins, and an error that gets none
 * is judged by what it wraps. To add a library, add a rule that only its errors can meet.
 */
export const RULES: readonly Rule[] = [
  // Failures that can come with a 3xx or a 4xx, and so go before the status.

  // A broken connection, or a loop of redirects
  {
    read: at('code'),
    dependency: [
      /^E(CONN[A-Z]+|TIMED?OUT|SOCKET[A-Z]*|PIPE|NOTFOUND|AI_AGAIN|(HOST|NET)(UNREACH|DOWN))$/,
      /^UND_ERR_(SOCKET|[A-Z]+_TIMEOUT)$/,
      /^ERR_(FR_)?TOO_MANY_REDIRECTS$/,
    ],
  },
  // A redirect that cannot be followed, which got reports with the redirect's status
  {
    when: (error) =>
      named(error, 'RequestError') &&
      (has(field(error, 'cause'), 'code', 'string') ||
        matches(field(error, 'code'), [/^ERR_INVALID_(URL|PROTOCOL)$/])),
    read: httpStatusOf,
    dependency: [/^3\d\d$/],
  },
  // AWS throttling and timeouts: v3 errors have `$metadata`, and v2 errors `retryable`
  {
    when: (error) => has(error, '$metadata', 'object') || has(error, 'retryable', 'boolean'),
    read: (error) =>
      has(error, '$metadata', 'object') ? field(error, 'name') : field(error, 'code'),
    dependency: [
      /Throttl|^RequestTimeout|^TooManyRequests|^ProvisionedThroughputExceeded/,
      'BandwidthLimitExceeded',
      'DependencyFailedException',
      'IDPCommunicationError',
      'LimitExceededException',
      'ModelErrorException',
      'PriorRequestNotComplete',
      'RequestLimitExceeded',
      'SlowDown',
      'TransactionInProgressException',
    ],
  },
  // Whatever else an AWS service marks as worth retrying
  { when: (error) => has(error, '$retryable', 'object'), otherwise: 'dependency' },
  // A DynamoDB transaction, which gives a reason for each item
  {
    read: (error) => listed(field(error, 'CancellationReasons'), 'Code'),
    dependency: [/Throttl|ThroughputExceeded/],
  },
  // Google's rate limits, which are 403s
  {
    read: (error) =>
      listed(
        field(error, 'errors') ?? fieldAt(error, 'response', 'data', 'error', 'errors'),
        'reason',
      ),
    dependency: [/(rateLimit|dailyLimit|quota)Exceeded/i],
  },
  // GitHub's secondary rate limit, a 403 that may have no header to show for it
  {
    when: (error) => httpStatusOf(error) === 403,
    read: (error) => fieldAt(error, 'response', 'data', 'message'),
    dependency: [/rate limit|abuse detection/i],
  },
  // Stripe's rate limit, which can be a 400, and its 424 for an outage behind it
  { read: at('type'), dependency: ['StripeRateLimitError'] },
  {
    when: (error) => matches(field(error, 'type'), [/^Stripe/]),
    read: httpStatusOf,
    dependency: [424],
  },

  // Protocols

  // Nest's HttpException, HTTP clients, and the SDKs of AWS, Azure, Google and others
  { when: (error) => isHttpFailure(httpStatusOf(error) ?? 0, error), otherwise: 'dependency' },
  { read: httpStatusOf, caller: HTTP.caller },
  // Google's ApiError and Azure Cosmos DB, which keep the status in `code`
  {
    when: (error) =>
      (classOf(error) === 'ApiError' && Array.isArray(field(error, 'errors'))) ||
      (has(error, 'headers', 'object') && has(error, 'body', 'object')),
    read: at('code'),
    ...HTTP,
  },
  // gRPC. A call is CANCELLED too when the server resets it or shuts down: only the details differ.
  {
    when: isCancelledCall,
    read: (error) => field(error, 'details') ?? '',
    caller: [/^(cancell?ed( on client| by parent call)?)?$/i],
    otherwise: 'dependency',
  },
  {
    when: isGrpc,
    read: at('code'),
    caller: GRPC_MISTAKES,
    otherwise: 'dependency',
  },
  // Nest's RpcException, GrpcException and WsException with a code. A status, or a cancelled
  // gRPC call, is found by unwrapping.
  {
    when: (error) =>
      httpStatusOf(payloadOf(error)) === undefined && !isCancelledCall(payloadOf(error)),
    read: (error) => field(payloadOf(error), 'code'),
    dependency: HTTP.dependency,
    caller: [...HTTP.caller, GRPC_CANCELLED, ...GRPC_MISTAKES],
  },
  // The same at the client. Code 1 counts here, since many APIs use it for any failure.
  {
    when: isRemoteCode,
    read: at('code'),
    dependency: HTTP.dependency,
    caller: [...HTTP.caller, ...GRPC_MISTAKES],
  },
  // GraphQL. The status comes first: Nest reports a 404 as INTERNAL_SERVER_ERROR.
  {
    read: (error) =>
      httpStatusOf(field(error, 'extensions')) ??
      httpStatusOf(fieldAt(error, 'extensions', 'http')) ??
      httpStatusOf(fieldAt(error, 'extensions', 'originalError')),
    ...HTTP,
  },
  {
    read: at('extensions', 'code'),
    dependency: ['INTERNAL_SERVER_ERROR'],
    caller: [
      /^(BAD_USER_INPUT|BAD_REQUEST|UNAUTHENTICATED|FORBIDDEN|NOT_FOUND)$/,
      /^(GRAPHQL_(PARSE|VALIDATION)_FAILED|OPERATION_RESOLUTION_FAILURE)$/,
    ],
  },
  // Timeouts and lost connections that only a name tells of
  { read: at('name'), dependency: ['AbortError', /Timeout|TimedOut|Connection|Network/] },

  // SQL drivers

  // pg, postgres.js and PGlite. A fatal error ends the connection, whatever its code.
  { read: at('severity'), dependency: ['FATAL', 'PANIC'] },
  {
    when: (error) => has(error, 'severity', 'string'),
    read: at('code'),
    dependency: [/^(08|40|53|55|57|58)[0-9A-Z]{3}$/],
    caller: [SQLSTATE_MISTAKES],
  },
  // mysql2 and mariadb
  {
    when: (error) => has(error, 'errno', 'number'),
    read: at('sqlState'),
    caller: [SQLSTATE_MISTAKES],
  },
  {
    when: (error) => has(error, 'sqlState', 'string'),
    read: at('errno'),
    caller: [
      1265, // data truncated, as for a value outside an enum
      1364, // no value for a column without a default
      1366, // a value of the wrong type
      3819, // a check constraint
    ],
  },
  // better-sqlite3 and sqlite3
  { read: at('code'), caller: [/^SQLITE_(CONSTRAINT|MISMATCH|TOOBIG)/] },
  // node:sqlite has the same three as numbers, in the low byte of an extended code
  {
    when: (error) => field(error, 'code') === 'ERR_SQLITE_ERROR',
    read: (error) => Number(field(error, 'errcode')) & 0xff,
    caller: [18, 19, 20],
  },
  // mssql and tedious
  {
    when: (error) => field(error, 'code') === 'EREQUEST',
    read: at('number'),
    caller: [
      ...[515, 547, 2601, 2627], // null, foreign key or check, duplicates
      ...[220, 2628, 8115, 8152], // too large
      ...[241, 242, 245, 8114, 8169], // not convertible
    ],
  },
  { when: (error) => classOf(error) === 'RequestError', read: at('code'), caller: ['EPARAM'] },
  // oracledb
  {
    when: (error) => matches(field(error, 'message'), [/^ORA-\d{5}/]),
    read: at('errorNum'),
    caller: [
      ...[1, 1400, 1407, 2290, 2291, 2292], // duplicates, null, check, foreign keys
      ...[1438, 12899], // too large
      ...[1722, 1830, 1839, 1841, 1843, 1847, 1858, 1861], // not a number, or not a date
      1403, // no data found
    ],
  },

  // ORMs. Their other errors copy or wrap the driver's, as those of knex do.

  // A Sequelize validator that queries the database fails with it.
  {
    when: (error) => named(error, 'SequelizeValidationError'),
    read: (error) => listed(field(error, 'errors'), 'original', 'name'),
    dependency: [/Sequelize(?!Validation|EmptyResult)/],
  },
  // TypeORM and Sequelize
  {
    read: at('name'),
    caller: [
      /^(EntityNotFound|OptimisticLockVersionMismatch)Error$/,
      /^Sequelize(Validation|EmptyResult|OptimisticLock)Error$/,
      /^Sequelize(Unique|ForeignKey|Exclusion)ConstraintError$/,
    ],
  },
  // MikroORM
  {
    when: (error) => has(error, 'getEntity', 'function'),
    read: at('name'),
    caller: [/^(NotFound|Validation|OptimisticLock|Cursor)Error$/],
  },
  // Drizzle's `tx.rollback()`
  { read: classOf, caller: ['TransactionRollbackError'] },
  // Prisma
  { read: at('name'), caller: ['PrismaClientValidationError'] },
  {
    when: (error) => has(error, 'clientVersion', 'string'),
    read: at('code'),
    dependency: [/^P1\d{3}$/, 'P2024', 'P2028', 'P2034', 'P2037'],
    caller: [
      ...['P2002', 'P2003', 'P2004', 'P2011', 'P2014'], // constraints
      ...['P2000', 'P2006', 'P2007', 'P2012', 'P2013', 'P2019', 'P2020', 'P2023', 'P2033'], // values
      ...['P2001', 'P2015', 'P2017', 'P2018', 'P2025'], // not found
    ],
  },
  // Its raw queries, without a driver adapter and with one
  {
    when: (error) => field(error, 'code') === 'P2010',
    read: at('meta', 'code'),
    caller: [SQLSTATE_MISTAKES],
  },
  {
    when: (error) => named(error, 'DriverAdapterError'),
    read: at('cause', 'kind'),
    caller: [
      /^(UniqueConstraint|NullConstraint|ForeignKeyConstraint|Restrict)Violation$/,
      /^(LengthMismatch|ValueOutOfRange|InvalidInputValue)$/,
    ],
  },

  // MongoDB

  // A bulk write has only its first error's code, so each of its `writeErrors` is judged instead.
  {
    when: (error) =>
      named(error, /^Mongo(Server|BulkWrite)?Error$/) && !fieldAt(error, 'writeErrors', 'length'),
    read: at('code'),
    caller: MONGO_MISTAKES,
  },
  {
    when: (error) => has(error, 'index', 'number') && has(field(error, 'err'), 'errmsg', 'string'),
    read: at('err', 'code'),
    caller: MONGO_MISTAKES,
  },
  // A malformed ObjectId. Other BSON errors may be about a reply.
  {
    when: (error) => named(error, /^BSON(Type)?Error$/),
    read: at('message'),
    caller: [/24 (character )?hex/],
  },
  // mongoose. A validator that queries the database fails with it.
  {
    when: (error) => named(error, 'ValidatorError') && has(error, 'kind', 'string'),
    read: at('reason', 'name'),
    dependency: [/^Mongo/],
    otherwise: 'caller',
  },
  {
    when: (error) => has(error, 'path', 'string') || has(error, 'kind', 'string'),
    read: at('name'),
    caller: [/^(Cast|StrictMode|ObjectExpected)Error$/],
  },
  { read: at('name'), caller: ['DocumentNotFoundError', 'ObjectParameterError'] },
  {
    when: (error) => has(error, 'modifiedPaths', 'object'),
    read: at('name'),
    caller: ['VersionError'],
  },

  // Redis

  // ioredis and node-redis
  {
    when: (error) => matches(classOf(error), [/^(ReplyError|SimpleError|BlobError|ErrorReply)$/]),
    read: at('message'),
    caller: [
      /^(WRONGTYPE|BUSYKEY|BUSYGROUP) /,
      /^ERR ((hash )?value is (not|out of range)|increment or decrement would overflow)/,
      /^ERR (no such key|index out of range|invalid expire time)/,
    ],
  },
  // BullMQ postpones a job by throwing. Its RateLimitError shares a name with errors that count.
  { read: at('name'), caller: [/^(Delayed|Waiting|WaitingChildren)Error$/] },
  { read: at('message'), caller: ['bullmq:rateLimitExceeded'] },
];
