/** Lua: tells a request's first arrival from a repeat, by the last stamp of each instance. */
export const SENDERS = `
-- Stamps are forgotten after this, so a request that is older is refused.
local SENDER_RETENTION = 600000
-- In the records' own hash, so that they vanish together, and spread over fields that stay small.
local SENDERS_FIELD = 'senders:' .. string.sub(request.instance, 1, 1)
local senders, arrival

local function areStamps(stamps)
  if type(stamps) ~= 'table' then return false end
  for _, stamp in pairs(stamps) do
    if not isCount(stamp) then return false end
  end
  return true
end

if request.stamp then
  senders = read(SENDERS_FIELD, areStamps) or {}
  local last = senders[request.instance] or now - SENDER_RETENTION
  arrival = request.stamp > last and 'first' or request.stamp == last and 'repeat' or 'late'
end

local function noteSender()
  for instance, stamp in pairs(senders) do
    if stamp < now - SENDER_RETENTION then senders[instance] = nil end
  end
  senders[request.instance] = request.stamp
  call('HSET', RECORDS, SENDERS_FIELD, cjson.encode(senders))
end
`;
