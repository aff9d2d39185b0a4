/** Lua: reading, writing and expiring one circuit's records. docs/reference.md gives the format. */
export const RECORDS = `
local ROOT = 'circuit'
local ROOT_RETENTION, KEY_RETENTION = 86400000, 3600000
-- A member of CHANGES with the score 0, which no poll reads. A set without it was made anew.
local WHOLE = 'whole'
local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local unreadable, written, isWhole, found = false, false, true, {}

for index, expected in ipairs({ 'hash', 'zset', 'zset' }) do
  local kind = call('TYPE', KEYS[index]).ok
  found[KEYS[index]] = kind == expected
  if kind ~= 'none' and kind ~= expected then
    unreadable = true
    call('DEL', KEYS[index])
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
  local stamp = tonumber(call('HGET', RECORDS, name) or 0)
  return isCount(stamp) and stamp or 0
end

local born, revision = readStamp('born'), readStamp('revision')

local function read(name, isValid)
  local text = call('HGET', RECORDS, name)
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
  call('HDEL', RECORDS, 'state:' .. id, 'pool:' .. id)
  call('ZREM', CHANGES, id)
  call('ZREM', EXPIRY, id)
end

local function renew(record)
  local retention = record.id == ROOT and ROOT_RETENTION or KEY_RETENTION
  local expires = math.ceil(now + retention + record.openFor + request.memory)
  call('ZADD', EXPIRY, record.forced and '+inf' or expires, record.id)
  written = true
end

local function save(record)
  call('HSET', RECORDS, 'state:' .. record.id, cjson.encode(record))
  if born == 0 then born = now end
  renew(record)
end

-- Revisions follow the clock, so they go on rising after Redis has lost its data.
local function nextRevision()
  revision = math.max(revision + 1, now)
  return revision
end

local function announce(record, stamp)
  record.revision = stamp or nextRevision()
  save(record)
  call('ZADD', CHANGES, record.revision, record.id)
  -- Where publishing is forbidden, polls still spread the change.
  local message = { circuit = request.circuit, born = born, now = now, record = record, indexed = INDEX ~= nil }
  if isError(redis.pcall('PUBLISH', request.channel, cjson.encode(message))) then denied.PUBLISH = true end
end

local function transition(record, state, reason, changes)
  record.generation = nextRevision()
  record.state, record.reason, record.since = state, reason, now
  record.forced, record.openFor, record.failedProbes = false, 0, 0
  record.watchUntil, record.probers = 0, {}
  for name, value in pairs(changes) do record[name] = value end
  if changes.controlledAt then record.control = record.generation end
  call('HDEL', RECORDS, 'pool:' .. record.id)
  announce(record, record.generation)
end

local function tidy()
  local surplus = call('ZCARD', EXPIRY) - request.maxKeys - 1
  local due = math.min(200, math.max(surplus, call('ZCOUNT', EXPIRY, '-inf', now)))
  for _, id in ipairs(call('ZRANGEBYSCORE', EXPIRY, '-inf', '(+inf', 'LIMIT', 0, due)) do
    forget(id)
  end
  call('HSET', RECORDS, 'born', born, 'revision', revision)
  if isWhole then call('ZADD', CHANGES, 0, WHOLE) end
  local last = call('ZRANGE', EXPIRY, -1, -1, 'WITHSCORES')[2] or now
  for _, key in ipairs({ RECORDS, CHANGES, EXPIRY }) do
    if last == 'inf' then call('PERSIST', key) else call('PEXPIREAT', key, last) end
  end
end
`;
