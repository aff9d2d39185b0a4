/** Lua: operators' actions. The one made last wins, whenever and however often each arrives. */
export const ACTIONS = `
local REASONS = { ['force-open'] = 'forced open', ['force-closed'] = 'forced closed', reset = 'reset' }
local RANKS = { reset = 0, ['force-closed'] = 1, ['force-open'] = 2 }
local LISTED_ACTIONS = 32

-- An instance that misses here an action that it has seen knows that Redis went back.
local function readActions()
  return read('actions', areStamps) or {}
end

local function isLatest(record, operation)
  if record.id ~= ROOT and operation.at <= readRecord(ROOT).controlledAt then return false end
  if operation.at ~= record.controlledAt then return operation.at > record.controlledAt end
  return RANKS[operation.control] > RANKS[record.forced and 'force-' .. record.state or 'reset']
end

-- An action is announced no earlier than it was made, give or take the clocks of two servers.
local function actedOnAfter(at)
  local later = {}
  for _, id in ipairs(call('ZRANGEBYSCORE', CHANGES, math.max(1, at - 60000), '+inf')) do
    local record = id ~= ROOT and readRecord(id)
    if record and record.controlledAt > at then table.insert(later, record) end
  end
  return later
end

function handlers.control(record, operation)
  if not isLatest(record, operation) then return {} end
  local actions, later, control = readActions(), {}, operation.control
  if record.id == ROOT then
    later = actedOnAfter(operation.at)
    call('UNLINK', RECORDS, CHANGES, EXPIRY)
    isWhole = true
  end
  local state, reason = control == 'force-open' and 'open' or 'closed', REASONS[control]
  local changes = { forced = control ~= 'reset', controlledAt = operation.at }
  local openedSince = record.state == 'open' and not record.forced and record.since > operation.at
  if control == 'reset' and operation.isAgain and openedSince then
    state, reason = 'open', record.reason
    changes.since, changes.openFor, changes.failedProbes = record.since, record.openFor, record.failedProbes
  end
  transition(record, state, reason, changes)
  for _, kept in ipairs(later) do announce(kept) end

  table.insert(actions, record.generation)
  while #actions > LISTED_ACTIONS do table.remove(actions, 1) end
  call('HSET', RECORDS, 'actions', cjson.encode(actions))
  return { applied = true }
end
`;
