-- The start of every script: the keys, the clock, and the checks that come before any write.
--
-- KEYS[1] state    hash: 'format'; 'limiter', a JSON object; for each member 'm:<id>', its record,
--                  and 'i:<id>', its service, host and pid; 'departed', the last to leave; and
--                  'lapsed', a JSON array of the last whose leases ended without their leaving.
--                  claims.lua has the fields of a keyed limiter
-- KEYS[2] leases   sorted set: every member, by when its lease ends
-- KEYS[3] limits   sorted set: every member, by its configured limit
-- KEYS[4] queue    sorted set: the waiting members, by their turn
-- KEYS[5] poorest  sorted set: the waiting members, by the units they hold
--
-- Times are milliseconds on Redis's clock. Numbers stay below 10^14, which is all that JSON keeps.

local STATE, LEASES, LIMITS, QUEUE, POOREST = unpack(KEYS)
local FORMAT = 1
local NONE = -1

local LIMITER_NUMBERS = {'bornAt', 'graceUntil', 'doubtUntil', 'calledAt', 'expiresAt', 'version',
  'longestLease', 'longestUntil', 'limit', 'override', 'stamp', 'members', 'holders', 'waiting',
  'used', 'draining', 'orders', 'owing', 'toldAt', 'recall', 'recallUntil', 'drainedAt'}
local RECORD_NUMBERS = {'incarnation', 'seq', 'granted', 'returned', 'wanted', 'step', 'seen',
  'ordered', 'drained', 'draining', 'waiting'}

local function failed(reply)
  return type(reply) == 'table' and reply.err ~= nil
end

-- An error that starts with LIMITER reaches the user as it stands.
local time = redis.pcall('TIME')
if failed(time) and (time.err:find('ACL') or time.err:find('user executing')) then
  time = redis.call('TIME') -- A missing right fails as any other does, so that a new login is sought.
elseif failed(time) then
  return redis.error_reply('LIMITER Redis does not let scripts call TIME, without which no lease '
    .. 'can end; use a server that does (' .. time.err .. ')')
end
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- Returns the table that the text holds, or false if it is missing or damaged.
local function decode(json, numbers)
  local ok, value = pcall(cjson.decode, json)
  if not (json and ok and type(value) == 'table') then
    return false
  end
  for _, name in ipairs(numbers or {}) do
    if type(value[name]) ~= 'number' then
      return false
    end
  end
  return value
end

local function refusal(key, why)
  return redis.error_reply('LIMITER the key ' .. key .. ' ' .. why)
end

local function foreign(key, reply, expected)
  if not reply.err:find('WRONGTYPE', 1, true) then
    return reply
  end
  return refusal(key, 'holds a ' .. redis.call('TYPE', key).ok .. ' where the limiter keeps a '
    .. expected .. ' (WRONGTYPE); delete it, or choose another name or key prefix')
end

-- Returns who the members were whose leases ended last.
local function lapsedMembers()
  local entries = {}
  for _, entry in ipairs(decode(redis.call('HGET', STATE, 'lapsed')) or {}) do
    entries[#entries + 1] = type(entry) == 'table' and entry.id and entry or nil
  end
  return entries
end

-- Keys that are kept from expiring, lest a cache evict them, count as gone when their time is up.
local function hasExpired(stored)
  return stored.kept and stored.expiresAt ~= NONE and stored.expiresAt <= now
end

-- Returns an error reply; or nil, the limiter (false if there is none), the sizes of the sorted
-- sets by key, and whether anything is left of a limiter.
local function read()
  local fields = redis.pcall('HMGET', STATE, 'format', 'limiter')
  if failed(fields) then
    return foreign(STATE, fields, 'hash')
  end
  local format = tonumber(fields[1])
  if format and format > FORMAT then
    return refusal(STATE, 'is in format ' .. format .. ', newer than format ' .. FORMAT
      .. ' which this release reads; upgrade the library')
  end
  if not (format and fields[2]) and redis.call('EXISTS', STATE) == 1 then
    return refusal(STATE, 'holds a hash that is not a limiter; delete it, or choose another name '
      .. 'or key prefix')
  end
  local sizes, remains = {}, fields[2]
  for i = 2, #KEYS do
    local size = redis.pcall('ZCARD', KEYS[i])
    if failed(size) then
      return foreign(KEYS[i], size, 'zset')
    end
    sizes[KEYS[i]], remains = size, remains or size > 0
  end
  local stored = decode(fields[2], LIMITER_NUMBERS)
  if stored and not (type(stored.epoch) == 'string' and tonumber(stored.drainRate)) then
    stored = false
  elseif stored and hasExpired(stored) then
    return nil, false, sizes, false
  end
  return nil, stored, sizes, remains
end

local problem, limiter, sizes, remains = read()
if problem then
  return problem
end

