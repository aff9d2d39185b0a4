import { createHash } from 'node:crypto';
import { ACCESS } from './access.js';
import { ACTIONS } from './actions.js';
import { LONERS } from './loners.js';
import { POOLING } from './pooling.js';
import { RECORDS } from './records.js';
import { REPAIR } from './repair.js';
import { SENDERS } from './senders.js';
import { TRANSITIONS } from './transitions.js';

const MAIN = `
local PAGE = 500
local TURN, LONGEST_PAUSE = 4, 5000
local isRoutine, hasActed = false, false
local reply = { now = now, results = {}, changes = {}, actions = {}, denied = {}, cursor = request.since or 0, more = false }

if request.writeTest then
  local isWritable, cause = pcall(testWrite)
  if not isWritable and request.writeTest == 'strict' then error(cause, 0) end
  if not isWritable then reply.writeError = tostring(cause) end
end
repair()

for index, operation in ipairs(request.operations) do
  local record = readRecord(operation.id)
  local result = handlers[operation.type](record, operation)
  result.record = record
  isRoutine = isRoutine or operation.type == 'report' or (operation.wants and result.granted == 0)
  hasActed = hasActed or operation.type == 'control'
  reply.results[index] = result
end
if written and arrival == 'first' then noteSender() end
if written then tidy() end
if INDEX then updateIndex() end

-- Each routine request books the sender's next turn, so that a fleet of any size shares 250 a second.
reply.pause = 0
if isRoutine and born ~= 0 then
  reply.pause = math.min(LONGEST_PAUSE, math.max(0, readStamp('turn') - now) + TURN)
  call('HSET', RECORDS, 'turn', now + reply.pause)
end

if request.since or hasActed then reply.root = readRecord(ROOT) end
if request.since then
  reply.actions = readActions()
  -- A cursor ahead of the data means that a failover lost writes.
  if reply.cursor > revision then reply.cursor = 0 end
  if reply.cursor < revision then
    local page = call('ZRANGEBYSCORE', CHANGES, reply.cursor + 1, '+inf', 'WITHSCORES', 'LIMIT', 0, PAGE)
    for index = 1, #page, 2 do
      if page[index] ~= ROOT then table.insert(reply.changes, readRecord(page[index])) end
    end
    reply.more = #page == 2 * PAGE
    reply.cursor = reply.more and tonumber(page[#page]) or revision
  end
end

for name in pairs(denied) do table.insert(reply.denied, name) end
table.sort(reply.denied)
reply.born, reply.revision, reply.unreadable = born, revision, unreadable
return cjson.encode(reply)
`;

/** The one script: applies a circuit's operations and returns its news, atomically. */
export const SCRIPT = `local ok, result = pcall(function()
${[ACCESS, RECORDS, REPAIR, SENDERS, TRANSITIONS, ACTIONS, LONERS, POOLING, MAIN].join('')}
end)
return ok and result or redis.error_reply(tostring(result))
`;
export const SCRIPT_SHA = createHash('sha1').update(SCRIPT).digest('hex');
