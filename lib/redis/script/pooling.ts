/** Lua: adds reported outcomes up. It only counts; whether that is too many is not its business. */
export const POOLING = `
local MAX_BUCKETS, MIN_WITNESSES = 24, 8
local wholeResetAt
local WATCH, WATCH_RENEWAL = 30000, 5000

local function arePools(pools)
  if not allHaveCounts(pools, { 'calls', 'failures', 'streak' }) then return false end
  for _, pool in pairs(pools) do
    if not allHaveCounts(pool.buckets, { 'at', 'calls', 'failures' })
      or not allHaveCounts(pool.witnesses, { 'at', 'call', 'failure' }) then return false end
  end
  return true
end

local function addByCount(buckets, report)
  local calls, last = report.successes + report.failures, buckets[#buckets]
  if last and last.calls < report.bucketCalls then
    last.calls, last.failures = last.calls + calls, last.failures + report.failures
  elseif calls > 0 then
    table.insert(buckets, { at = now, calls = calls, failures = report.failures })
  end
  local first = buckets[1]
  if first and first.failures == 0 then
    first.calls = first.calls + report.earlier
  elseif report.earlier > 0 then
    table.insert(buckets, 1, { at = now, calls = report.earlier, failures = 0 })
  end
end

local function addByTime(buckets, span, age, calls, failures)
  if calls == 0 then return end
  local at, index = math.floor(math.floor((now - age) / span) * span), #buckets
  while index > 0 and buckets[index].at > at do index = index - 1 end
  local bucket = buckets[index]
  if bucket and bucket.at == at then
    bucket.calls, bucket.failures = bucket.calls + calls, bucket.failures + failures
  else
    table.insert(buckets, index + 1, { at = at, calls = calls, failures = failures })
  end
end

local function addToBuckets(buckets, report)
  if report.bucketCalls > 0 then addByCount(buckets, report) end
  if report.bucketTime > 0 then
    addByTime(buckets, report.bucketTime, 0, report.successes + report.failures, report.failures)
    for _, dated in ipairs(report.dated) do addByTime(buckets, report.bucketTime, dated.age, dated.calls, 0) end
  end
  while #buckets > MAX_BUCKETS do table.remove(buckets, 1) end
end

local function addWitness(pool, most)
  local kept = { { instance = request.instance, at = now, call = pool.calls, failure = pool.failures } }
  for _, witness in ipairs(pool.witnesses) do
    if witness.instance ~= request.instance and #kept < most then table.insert(kept, witness) end
  end
  pool.witnesses = kept
end

local function add(pool, report)
  local calls = report.successes + report.failures
  pool.calls, pool.failures = pool.calls + calls, pool.failures + report.failures
  pool.streak = report.streak + (report.successes > 0 and 0 or pool.streak)
  addToBuckets(pool.buckets, report)
  if report.failures > 0 then addWitness(pool, math.max(MIN_WITNESSES, report.witnesses)) end
end

local function isLate(record, report)
  if report.generation ~= 0 and record.generation ~= 0 then return report.generation ~= record.generation end
  -- Generation 0 is a side that has not heard of any transition, so only the time can tell.
  wholeResetAt = wholeResetAt or readRecord(ROOT).controlledAt
  return request.stamp < math.max(wholeResetAt, record.controlledAt)
end

function handlers.report(record, report)
  if arrival == 'late' or record.forced or record.state ~= 'closed' or isLate(record, report) then return {} end

  local pools = read('pool:' .. record.id, arePools) or {}
  local pool = pools[report.pool] or { calls = 0, failures = 0, streak = 0, buckets = {}, witnesses = {} }
  pools[report.pool] = pool
  -- A repeat still gets the pool, since the first answer was lost.
  if arrival == 'repeat' then return describeLoners(pools, pool) end
  noteOthersSuccesses(pools)
  add(pool, report)
  noteLoner(pool, report, WATCH)
  call('HSET', RECORDS, 'pool:' .. record.id, cjson.encode(pools))

  local wanted = now + (report.alone and report.alone.openFor or 0)
  if (report.failures > 0 or report.alone) and wanted > record.watchUntil - WATCH_RENEWAL then
    record.watchUntil = wanted + WATCH
    announce(record)
  else
    save(record)
  end
  return describeLoners(pools, pool)
end
`;
