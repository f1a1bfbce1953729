-- Keeps count of what members state: terms for their service, and a limit for each key. Follows
-- epoch.lua. Release 0.1.0 has none of this, so each of these fields of the limiter may be missing:
--
--   stating     how many members state terms
--   services    while any does, each service under its tag; division.lua shares the limit by it
--   perKey      how many members state each limit for a key; see perkey.lua
--   recountAt   when to count again, since the older script has changed records and not these
--
-- A service holds:
--   stated                    how many of its members state each 'weight reserve ceiling'
--   weight, reserve, ceiling  the smallest of each
--   members, holders, waiting, used, brought   sums over its members
--   waiters                   for each that waits, its scores in queue and poorest
--   usage, waitedAt, scarce   see division.lua

local UNLIMITED = 2147483647

local function held(record)
  return record.granted - record.returned
end

-- A name may be any text, and a tag is one word that members can work out too.
local function tagOf(name)
  return redis.sha1hex(name):sub(1, 12)
end

local function serviceOf(record)
  return limiter.services and limiter.services[record.service]
end

-- Returns the members among which this one is due an equal share: its service, or else all.
local function peers(record)
  return serviceOf(record) or limiter
end

-- Returns the units that they have to share, if so many more are at hand.
local function pie(group, more)
  return group.limit or group.used + more
end

-- Counts a value in or out. Returns the counts, or nil if there are none left.
local function counted(counts, value, sign)
  counts = counts or {}
  local count = (counts[value] or 0) + sign
  counts[value] = count > 0 and count or nil
  return next(counts) and counts or nil
end

local function enrolInService(record, sign)
  local service = serviceOf(record)
    or {members = 0, holders = 0, waiting = 0, used = 0, brought = 0, waiters = {}, usage = 0}
  service.members = service.members + sign
  service.brought = service.brought + sign * (record.brought or 0)
  service.stated = counted(service.stated, record.terms or '1 0 ' .. UNLIMITED, sign)
  service.weight, service.reserve, service.ceiling = UNLIMITED, UNLIMITED, UNLIMITED
  for terms in pairs(service.stated or {}) do
    local weight, reserve, ceiling = terms:match('(%d+) (%d+) (%d+)')
    service.weight = math.min(service.weight, weight)
    service.reserve = math.min(service.reserve, reserve)
    service.ceiling = math.min(service.ceiling, ceiling)
  end
  limiter.services[record.service] = service.members > 0 and service or nil
end

-- Counts a member in or out.
local function enrol(record, sign)
  if record.terms then
    local stating = (limiter.stating or 0) + sign
    limiter.stating = stating > 0 and stating or nil
  end
  if record.perKey then
    limiter.perKey = counted(limiter.perKey, tostring(record.perKey), sign)
  end
  if limiter.services then
    enrolInService(record, sign)
  end
end

local function tallyInService(record, sign)
  local service = serviceOf(record)
  if service then
    service.used = service.used + sign * held(record)
    service.holders = service.holders + (held(record) > 0 and sign or 0)
  end
end

local function queueInService(id, record)
  local service = serviceOf(record)
  if service then
    service.waiting = service.waiting + (record.turn and 1 or 0) - (service.waiters[id] and 1 or 0)
    service.waiters[id] = record.turn and {record.turn, record.queuedWith}
  end
end

