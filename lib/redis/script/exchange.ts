import { createHash } from 'node:crypto';
import { POOLING } from './pooling.js';
import { RECORDS } from './records.js';
import { TRANSITIONS } from './transitions.js';

const MAIN = `
local PAGE = 500
local TURN, LONGEST_PAUSE = 4, 5000
local isRoutine = false
local reply = { now = now, results = {}, changes = {}, cursor = request.since or 0, more = false }

for index, operation in ipairs(request.operations) do
  local record = readRecord(operation.id)
  local result = handlers[operation.type](record, operation)
  result.record = record
  isRoutine = isRoutine or operation.type == 'report' or (operation.wants and result.granted == 0)
  reply.results[index] = result
end
if written then tidy() end

-- Each routine request books the sender's next turn, so that a fleet of any size shares 250 a second.
reply.pause = 0
if isRoutine and born ~= 0 then
  reply.pause = math.min(LONGEST_PAUSE, math.max(0, readStamp('turn') - now) + TURN)
  redis.call('HSET', RECORDS, 'turn', now + reply.pause)
end

if request.since then
  reply.changes[1] = readRecord(ROOT)
  -- A cursor ahead of the data means that a failover lost writes.
  if reply.cursor > revision then reply.cursor = 0 end
  if reply.cursor < revision then
    local page = redis.call('ZRANGEBYSCORE', CHANGES, reply.cursor + 1, '+inf', 'WITHSCORES', 'LIMIT', 0, PAGE)
    for index = 1, #page, 2 do
      if page[index] ~= ROOT then table.insert(reply.changes, readRecord(page[index])) end
    end
    reply.more = #page == 2 * PAGE
    reply.cursor = reply.more and tonumber(page[#page]) or revision
  end
end

reply.born, reply.unreadable = born, unreadable
return cjson.encode(reply)
`;

/** The one script: applies a circuit's operations and returns its news, atomically. */
export const SCRIPT = [RECORDS, TRANSITIONS, POOLING, MAIN].join('');
export const SCRIPT_SHA = createHash('sha1').update(SCRIPT).digest('hex');
