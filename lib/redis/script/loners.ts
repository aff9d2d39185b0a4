/** Lua: which instances are open for themselves, and since when nobody has succeeded. */
export const LONERS = `
local MIN_LONERS = 8

local function countSuccesses(pool)
  local count = pool.calls - pool.failures
  for _, bucket in ipairs(pool.buckets) do count = count + bucket.calls - bucket.failures end
  return count
end

local function quietSince(pool)
  return isCount(pool.quietSince) and pool.quietSince or now
end

local function lonersOf(pool)
  local loners = {}
  for _, loner in ipairs(type(pool.loners) == 'table' and pool.loners or {}) do
    if hasCounts(loner, { 'expires', 'failedProbes' }) and loner.expires > now then table.insert(loners, loner) end
  end
  return loners
end

-- Instances of 0.1.0 add their successes without saying when.
local function noteOthersSuccesses(pools)
  for _, pool in pairs(pools) do
    local count = countSuccesses(pool)
    if pool.noted ~= count then pool.noted, pool.quietSince = count, now end
  end
end

local function noteLoner(pool, report, watch)
  local before, loners = lonersOf(pool), {}
  if report.alone then
    local expires = now + report.alone.openFor + watch
    loners[1] = { instance = request.instance, expires = expires, failedProbes = report.alone.failedProbes }
  end
  for _, loner in ipairs(before) do
    local hasRoom = #loners < math.max(MIN_LONERS, 2 * report.witnesses)
    if loner.instance ~= request.instance and hasRoom then table.insert(loners, loner) end
  end
  pool.loners, pool.noted = loners, countSuccesses(pool)

  -- With no loner, nobody was asked to go on reporting successes.
  if #before == 0 or (report.isSucceeding and not report.alone) then pool.quietSince = now end
end

local function describeLoners(pools, pool)
  local failing, since = 0, 0
  for _, each in pairs(pools) do
    since = math.max(since, quietSince(each))
    for _, loner in ipairs(lonersOf(each)) do
      if loner.failedProbes > 0 then failing = failing + 1 end
    end
  end
  return { applied = true, pool = pool, failingAlone = failing, quietFor = now - since }
end
`;
