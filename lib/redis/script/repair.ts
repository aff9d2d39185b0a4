/** Lua: any of a circuit's keys may be evicted alone. The two sets can be made again from the records. */
export const REPAIR = `
local function rebuild()
  for _, name in ipairs(call('HKEYS', RECORDS)) do
    local record = string.sub(name, 1, 6) == 'state:' and readRecord(string.sub(name, 7))
    if record then
      renew(record)
      call('ZADD', CHANGES, math.max(1, record.revision), record.id)
    end
  end
end

local function repair()
  if not found[RECORDS] then
    if found[CHANGES] or found[EXPIRY] then redis.pcall('UNLINK', CHANGES, EXPIRY) end
    return
  end
  -- Every id in CHANGES is in EXPIRY too, unless that was lost and begun again.
  if call('ZCOUNT', CHANGES, 0, 0) == 1 and call('ZCARD', EXPIRY) >= call('ZCARD', CHANGES) - 1 then return end
  -- A server that takes no writes can still be read.
  isWhole = pcall(rebuild)
end

-- The index only says where to look, so a fault in it must not fail the request.
local function updateIndex()
  local listed = redis.pcall('HGET', INDEX, request.circuit)
  if isError(listed) or (tonumber(listed) or 0) == revision then return end
  local version = time[1] .. '.' .. time[2] .. ' ' .. request.circuit .. ' ' .. revision
  if isError(redis.pcall('HSET', INDEX, '*', version, request.circuit, revision)) then return end
  if revision == 0 then redis.pcall('HDEL', INDEX, request.circuit) end
  redis.pcall('PEXPIREAT', INDEX, now + ROOT_RETENTION)
end
`;
