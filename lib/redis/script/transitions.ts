/** Lua: opening, forcing and probing. Each handler returns what it adds to its result. */
export const TRANSITIONS = `
local RESERVATION, EARLINESS = 500, 20
local CONTROL_REASONS = { ['force-open'] = 'forced open', ['force-closed'] = 'forced closed', reset = 'reset' }
local handlers = {}

function handlers.open(record, operation)
  if record.forced or record.generation ~= operation.generation then return {} end
  transition(record, 'open', operation.reason, {
    openFor = math.max(0, operation.interval), failedProbes = operation.failedProbes,
  })
  return { applied = true }
end

function handlers.control(record, operation)
  -- Under a second is mere transit; more means that the action waited out an outage.
  local issuedAt = operation.age < 1000 and now or math.max(0, now - operation.age)
  if record.control ~= operation.known and issuedAt < record.controlledAt then return {} end
  if record.id == ROOT then
    redis.call('UNLINK', RECORDS, CHANGES, EXPIRY)
  else
    local root = readRecord(ROOT)
    if root.forced or issuedAt < root.controlledAt then return {} end
  end
  local control = operation.control
  transition(record, control == 'force-open' and 'open' or 'closed', CONTROL_REASONS[control], {
    forced = control ~= 'reset', controlledAt = math.max(1, issuedAt),
  })
  return { applied = true }
end

function handlers.probe(record, operation)
  if record.forced or record.state ~= 'open' or record.generation ~= operation.generation then return {} end
  local before = record.probers[request.instance] or { running = 0, succeeded = 0 }
  record.probers[request.instance] = nil

  local succeeded, taken = operation.succeeded, operation.running
  for instance, prober in pairs(record.probers) do
    if prober.runningUntil <= now then prober.running = 0 end
    if prober.reservedUntil <= now then prober.reserved = 0 end
    succeeded = succeeded + prober.succeeded
    taken = taken + prober.running + prober.reserved
    if prober.running + prober.reserved + prober.succeeded == 0 then record.probers[instance] = nil end
  end
  if succeeded >= operation.limit then
    transition(record, 'closed', "the fleet's probes succeeded", {})
    return { applied = true }
  end

  -- Timers may be a hair early, and a clock set back must not hold the probes up.
  local isDue = now + EARLINESS >= record.since + record.openFor or now < record.since
  local granted = operation.wants and isDue and math.max(0, operation.limit - succeeded - taken) or 0
  if granted + operation.running + operation.succeeded > 0 then
    record.probers[request.instance] = {
      running = operation.running, runningUntil = now + operation.leaseFor,
      reserved = granted, reservedUntil = now + RESERVATION, succeeded = operation.succeeded,
    }
  end
  if before.running ~= operation.running or before.succeeded ~= operation.succeeded then
    announce(record)
  elseif granted > 0 then
    save(record)
  end
  return { applied = true, granted = granted }
end
`;
