/** Lua: opening and probing. Each handler returns what it adds to its result. */
export const TRANSITIONS = `
local RESERVATION, EARLINESS = 500, 20
local handlers = {}

function handlers.read()
  return {}
end

function handlers.open(record, operation)
  if record.forced or record.generation ~= operation.generation then return {} end
  transition(record, 'open', operation.reason, {
    openFor = math.max(0, operation.interval), failedProbes = operation.failedProbes,
  })
  return { applied = true }
end

function handlers.probe(record, operation)
  if arrival == 'late' or record.forced or record.state ~= 'open' or record.generation ~= operation.generation then return {} end
  local before = record.probers[request.instance] or { running = 0, reserved = 0, succeeded = 0 }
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
    transition(record, 'closed', operation.reason or "the fleet's probes succeeded", {})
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
  elseif granted + before.reserved > 0 then
    save(record)
  end
  return { applied = true, granted = granted }
end
`;
