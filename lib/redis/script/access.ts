/** Lua: runs commands so that an error names them, and finds out what the Redis user may do. */
export const ACCESS = `
local RECORDS, CHANGES, EXPIRY, INDEX = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local request = cjson.decode(ARGV[1])
local denied = {}

local function isError(result)
  return type(result) == 'table' and result.err ~= nil
end

local function call(name, ...)
  local result = redis.pcall(name, ...)
  if isError(result) then error(result.err .. ' (command ' .. name .. ')', 0) end
  return result
end

local function findDenied(names)
  local found = {}
  -- Before Redis 7, only running a command tells.
  for _, name in ipairs(redis.acl_check_cmd and names or {}) do
    local ok, isAllowed = pcall(redis.acl_check_cmd, name, name == 'PUBLISH' and request.channel or RECORDS)
    if ok and not isAllowed then table.insert(found, name) end
  end
  return found
end

local function testWrite()
  for _, name in ipairs(findDenied({ 'DEL', 'HKEYS', 'PERSIST', 'PUBLISH', 'UNLINK', 'ZREM' })) do denied[name] = true end
  local essential = findDenied({ 'HDEL', 'HSET', 'PEXPIREAT', 'ZADD', 'ZCARD', 'ZCOUNT', 'ZRANGE', 'ZRANGEBYSCORE' })
  if #essential > 0 then error('NOPERM the Redis user may not run ' .. table.concat(essential, ', '), 0) end
  call('HSET', RECORDS, 'test', 1)
  call('HDEL', RECORDS, 'test')
end
`;
