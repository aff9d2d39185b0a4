/** Lua: reading, writing and expiring one circuit's records. docs/redis.md gives the format. */
export const RECORDS = `
local RECORDS, CHANGES, EXPIRY = KEYS[1], KEYS[2], KEYS[3]
local ROOT = 'circuit'
local ROOT_RETENTION, KEY_RETENTION = 86400000, 3600000
local request = cjson.decode(ARGV[1])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local unreadable, written = false, false

for index, expected in ipairs({ 'hash', 'zset', 'zset' }) do
  local found = redis.call('TYPE', KEYS[index]).ok
  if found ~= 'none' and found ~= expected then
    unreadable = true
    redis.call('DEL', KEYS[index])
  end
end

local function isCount(value)
  return type(value) == 'number' and value >= 0 and value < 1e14
end

local function hasCounts(value, names)
  if type(value) ~= 'table' then return false end
  for _, name in ipairs(names) do
    if not isCount(value[name]) then return false end
  end
  return true
end

local function allHaveCounts(values, names)
  if type(values) ~= 'table' then return false end
  for _, value in pairs(values) do
    if not hasCounts(value, names) then return false end
  end
  return true
end

local function readStamp(name)
  local stamp = tonumber(redis.call('HGET', RECORDS, name) or 0)
  return isCount(stamp) and stamp or 0
end

local born, revision = readStamp('born'), readStamp('revision')

local function read(name, isValid)
  local text = redis.call('HGET', RECORDS, name)
  if not text then return nil end
  local ok, value = pcall(cjson.decode, text)
  if ok and isValid(value) then return value end
  unreadable = true
  return nil
end

local function isRecord(record)
  return hasCounts(record, { 'generation', 'revision', 'since', 'openFor', 'failedProbes', 'control', 'controlledAt', 'watchUntil' })
    and (record.state == 'open' or record.state == 'closed')
    and type(record.forced) == 'boolean' and type(record.reason) == 'string'
    and allHaveCounts(record.probers, { 'running', 'runningUntil', 'reserved', 'reservedUntil', 'succeeded' })
end

local function readRecord(id)
  local record = read('state:' .. id, isRecord) or {
    generation = 0, revision = 0, state = 'closed', forced = false, reason = '', since = 0,
    openFor = 0, failedProbes = 0, control = 0, controlledAt = 0, watchUntil = 0, probers = {},
  }
  record.id = id
  return record
end

local function forget(id)
  redis.call('HDEL', RECORDS, 'state:' .. id, 'pool:' .. id)
  redis.call('ZREM', CHANGES, id)
  redis.call('ZREM', EXPIRY, id)
end

local function save(record)
  written = true
  if born == 0 then born = now end
  redis.call('HSET', RECORDS, 'state:' .. record.id, cjson.encode(record))
  local retention = record.id == ROOT and ROOT_RETENTION or KEY_RETENTION
  local expires = math.ceil(now + retention + record.openFor + request.memory)
  redis.call('ZADD', EXPIRY, record.forced and '+inf' or expires, record.id)
end

-- Revisions follow the clock, so they go on rising after Redis has lost its data.
local function nextRevision()
  revision = math.max(revision + 1, now)
  return revision
end

local function announce(record, stamp)
  record.revision = stamp or nextRevision()
  save(record)
  redis.call('ZADD', CHANGES, record.revision, record.id)
  -- Where publishing is forbidden, polls still spread the change.
  redis.pcall('PUBLISH', request.channel, cjson.encode({ circuit = request.circuit, born = born, now = now, record = record }))
end

local function transition(record, state, reason, changes)
  record.generation = nextRevision()
  record.state, record.reason, record.since = state, reason, now
  record.forced, record.openFor, record.failedProbes = false, 0, 0
  record.watchUntil, record.probers = 0, {}
  for name, value in pairs(changes) do record[name] = value end
  if changes.controlledAt then record.control = record.generation end
  redis.call('HDEL', RECORDS, 'pool:' .. record.id)
  announce(record, record.generation)
end

local function tidy()
  local surplus = redis.call('ZCARD', EXPIRY) - request.maxKeys - 1
  local due = math.min(200, math.max(surplus, redis.call('ZCOUNT', EXPIRY, '-inf', now)))
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', EXPIRY, '-inf', '(+inf', 'LIMIT', 0, due)) do
    forget(id)
  end
  redis.call('HSET', RECORDS, 'born', born, 'revision', revision)
  local last = redis.call('ZRANGE', EXPIRY, -1, -1, 'WITHSCORES')[2] or now
  for _, key in ipairs(KEYS) do
    if last == 'inf' then redis.call('PERSIST', key) else redis.call('PEXPIREAT', key, last) end
  end
end
`;
