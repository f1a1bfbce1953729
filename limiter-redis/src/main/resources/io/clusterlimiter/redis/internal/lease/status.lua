-- Reads a limiter without changing anything. Follows keys.lua, and takes no arguments.
--
-- Replies with {} if there is no such limiter, or else with
--   {limit, override or NONE, drain rate, milliseconds of grace left, members, lapsed members,
--    1 if a member of release 0.1.0 may be among them, the limit for each key: NONE if there
--    are no keys, and 0 if only their own limits are left}
-- where each member is
--   {id, service, host, pid, units, waiting, configured limit, milliseconds of lease left,
--    milliseconds of its oldest borrow, its terms or ''}

if not limiter then
  return {}
end

local function line(id, identity, ...)
  return {id, identity.service or '?', identity.host or '?', tonumber(identity.pid) or 0, ...}
end

local members, live, smallest, perKey = {}, {}, nil, nil
local leases = redis.call('ZRANGEBYSCORE', LEASES, now + 1, '+inf', 'WITHSCORES')
for i = 1, #leases, 2 do
  local id = leases[i]
  local fields = redis.call('HMGET', STATE, 'm:' .. id, 'i:' .. id)
  local record, identity = decode(fields[1], RECORD_NUMBERS), decode(fields[2]) or {}
  if record then
    local limit = tonumber(redis.call('ZSCORE', LIMITS, id)) or limiter.limit
    smallest = math.min(smallest or limit, limit)
    members[#members + 1] = line(id, identity, record.granted - record.returned,
      (record.turn and record.waiting or 0) + (record.keyWaiters or 0), limit, leases[i + 1] - now,
      record.oldestBorrow or 0, record.terms or '')
    perKey = record.perKey and math.min(perKey or math.huge, record.perKey) or perKey
    live[id] = true
  end
end

-- The older script leaves a member on the list when it joins again.
local lapsed = {}
for _, entry in ipairs(lapsedMembers()) do
  if not live[entry.id] then
    lapsed[#lapsed + 1] = line(entry.id, entry, 0, 0, 0, 0, 0, '')
  end
end

local limit = limiter.override ~= NONE and limiter.override or smallest or limiter.limit
local grace = math.max(0, limiter.graceUntil - now, limiter.doubtUntil - now)
local older = limiter.version ~= limiter.ownVersion or (limiter.olderUntil or 0) > now
return {limit, limiter.override, limiter.drainRate, grace, members, lapsed, older and 1 or 0,
  perKey or limiter.keyLimitCount and 0 or NONE}
