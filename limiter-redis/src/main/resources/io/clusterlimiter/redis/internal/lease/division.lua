-- Shares the limit between services, while any member states terms. Follows pools.lua.

-- Counts afresh what services.lua keeps. It reads every record, so it is done only as sharing
-- begins, and after the older script has run.
local function recount()
  local ids, keyed = redis.call('ZRANGE', LEASES, 0, -1), keyedMembers()
  limiter.services, limiter.stating, limiter.perKey = nil, nil, nil
  limiter.recountAt, limiter.countedAt = nil, now
  for _, id in ipairs(ids) do
    enrol(need(id), 1)
  end
  if keyedMembers() < keyed then
    beginSweep()
  end
  limiter.services = limiter.stating and {}
  for _, id in ipairs(limiter.services and ids or {}) do
    local record = need(id)
    if not record.service then
      record.service = tagOf((decode(redis.call('HGET', STATE, 'i:' .. id)) or {}).service or '?')
      redis.call('HSET', STATE, 'm:' .. id, cjson.encode(record))
    end
    enrolInService(record, 1)
    tallyInService(record, 1)
    queueInService(id, record)
  end
end

-- A service's `usage` is the time for which it has held a unit for each of its weight, beyond the
-- least among those that wait. It decides who gets the odd unit. Must come before any change.
local function accrueUsage()
  local elapsed, least = math.max(0, now - (limiter.accruedAt or now)), nil
  for _, service in pairs(limiter.services) do
    service.usage = service.usage + service.used * elapsed / service.weight
    if service.waitedAt and service.used < service.ceiling then
      least = math.min(least or service.usage, service.usage)
    end
  end
  for _, service in pairs(limiter.services) do
    service.usage = least and math.min(AGES, math.max(0, service.usage - least)) or 0
  end
  limiter.accruedAt = now
end

-- Returns the rules for this call. They are made only here, so that other limiters do not pay.
local function divide()
  -- A service counts as waiting for so long after it last did.
  local CONTENDS_FOR = 1000
  -- What a rival is said to hold when it is owed nothing but spare units.
  local RICH = 1e9

  local all, tags, reserves, ceilings, stated = {}, {}, {}, {}, 0
  for tag, service in pairs(limiter.services) do
    all[#all + 1], tags[service], stated = service, tag, stated + service.reserve
  end
  table.sort(all, function(a, b) return tags[a] < tags[b] end)
  for _, service in ipairs(all) do
    reserves[service] = stated <= limiter.limit and service.reserve
      or math.floor(service.reserve * limiter.limit / stated)
    ceilings[service] = service.ceiling
    if limiter.graceUntil > now then
      -- Whatever else it held may be with a member that is cut off.
      reserves[service] = math.min(reserves[service], service.brought)
      ceilings[service] = service.ceiling < UNLIMITED and math.min(service.ceiling, service.brought)
        or UNLIMITED
    end
  end

  local function unused(service)
    return math.max(0, reserves[service] - service.used)
  end

  local function headroom(service)
    return ceilings[service] - service.used
  end

  local function sum(part)
    local total = 0
    for _, service in ipairs(all) do
      total = total + part(service)
    end
    return total
  end

  local reserved = sum(function(service) return reserves[service] end)

  -- Returns the free units that are nobody's reserve; negative if some reserve is not there.
  local function common()
    return capacity() - limiter.used - sum(unused)
  end

  local function room(service, shared)
    local own = math.min(unused(service), capacity() - limiter.used)
    return math.max(0, math.min(headroom(service), own + math.max(0, shared)))
  end

  -- Returns the waiting member with the lowest score in the queue (1) or in poorest (2), and that.
  local function lowest(service, which)
    local found, least
    for id, scores in pairs(service.waiters) do
      if not least or scores[which] < least or scores[which] == least and id < found then
        found, least = id, scores[which]
      end
    end
    return found, least
  end

  -- Whether a unit belongs with the waiting service rather than with one that has so many with it.
  local function isOwed(waiting, other, has)
    if isStuck(need((lowest(waiting, 2)))) then
      return (waiting.used - 1) * other.weight < has * waiting.weight
    end
    return (waiting.used + 1) * other.weight <= (has - 1) * waiting.weight
  end

  local function precedes(a, b)
    if (unused(a) > 0) ~= (unused(b) > 0) then
      return unused(a) > 0
    end
    local owed = isOwed(a, b, b.used + 1)
    if owed ~= isOwed(b, a, a.used + 1) then
      return owed
    elseif a.usage ~= b.usage then
      return a.usage < b.usage
    end
    return (a.used + 0.5) * b.weight < (b.used + 0.5) * a.weight
  end

  -- Returns the first in line among the waiting services that pass the test, and their weight.
  local function neediest(passes)
    local found, weight = nil, 0
    for _, service in ipairs(all) do
      if service.waiting > 0 and passes(service) then
        weight = weight + service.weight
        found = (not found or precedes(service, found)) and service or found
      end
    end
    return found, weight
  end

  local rules, passedOver, saving = {lowest = lowest}, {}, false

  -- Returns the service to serve, the units that it may have, its part of them if others wait too,
  -- and the most that it could ever hold; or nothing.
  function rules.next()
    local shared = saving and 0 or common()
    local service, weight = neediest(function(s) return not passedOver[s] and room(s, shared) > 0 end)
    if service then
      local free = room(service, shared)
      local part = math.max(math.min(free, unused(service)), free * service.weight / weight)
      return service, free, part,
        math.min(service.ceiling, limiter.limit - reserved + reserves[service])
    end
  end

  -- Its first waiter does not fit. Unless its own ceiling is why, the free units are saved for it.
  function rules.passOver(service, step)
    passedOver[service], saving = true, saving or step <= headroom(service)
  end

  -- Returns the service that must give up units so that all reserves are there, and how many.
  local function overdrawn()
    local excess, richest = -common(), nil
    for _, service in ipairs(excess > 0 and limiter.graceUntil <= now and all or {}) do
      if service.used > reserves[service]
        and (not richest or service.used * richest.weight > richest.used * service.weight) then
        richest = service
      end
    end
    return richest, excess
  end

  -- Notes for which services idle units must go back at once. One that waits at its own ceiling
  -- is no reason for the others. Returns whether that is any, and whether it is a further one.
  function rules.noteScarcity(paused, whilePaused)
    local free, size = common(), limiter.limit - reserved
    local tight = neediest(function(s) return headroom(s) > 0 end) or free * 8 <= size
      or limiter.tight and free * 2 < size
    limiter.tight = tight and true or nil
    local any, further = false, false
    for _, service in ipairs(all) do
      local waited = service.waiting > 0 and now or service.waitedAt
      service.waitedAt = waited and now - waited < CONTENDS_FOR and waited or nil
      local scarce = tight or headroom(service) < 0
        or service.waitedAt and headroom(service) * 2 < service.ceiling
      scarce = (paused and whilePaused or not paused and scarce) and true or nil
      any, further = any or scarce ~= nil, further or scarce and not service.scarce
      service.scarce = scarce
    end
    return any, further
  end

  -- Returns what the service must come down to, and the units that are asked of it; or nothing.
  local function debt(service, first, richest, excess)
    local used, reserve = service.used, reserves[service]
    if used > service.ceiling then
      return service.ceiling, used - service.ceiling
    elseif service == richest then
      return math.max(reserve, used - excess), excess
    elseif not first or first == service or used <= reserve then
      return nil
    end
    local record = need((lowest(first, 2)))
    local even = math.floor((used + first.used) * service.weight / (service.weight + first.weight))
    local level = math.max(reserve, used - headroom(first), math.min(even, used - 1))
    return (first.used == 0 or isOwed(first, service, used)) and level, record.wanted - record.granted
  end

  -- Returns a word on each service, and the part of them that all members must hear of. A member
  -- compares its own units with one rival's, so a debt is put as a rival that holds two fewer than
  -- the service's largest holders.
  function rules.describe(granting)
    local first, richest, excess = neediest(function(s) return headroom(s) > 0 end), overdrawn()
    local shared, words, facts = common(), {}, {}
    for i, service in ipairs(all) do
      local id, rival, asked = '-', NONE, 0
      if granting then
        local level, units = debt(service, first, richest, excess)
        rival = level and math.max(0, math.floor(level / service.holders) - 1) or units and RICH or NONE
        asked = units or 0
        local poorest, has = lowest(service, 2)
        if poorest and (rival == NONE or has <= rival or rival == RICH) then
          id, rival, asked = poorest, math.floor(has), need(poorest).wanted - need(poorest).granted
        end
      end
      facts[i] = string.format('%s,%d,%d,%d,%d,%d,%.0f', tags[service], service.weight,
        service.reserve, service.ceiling, service.members, service.scarce and 1 or 0, rival)
      words[i] = string.format('%s,%s,%.0f,%.0f,%d', facts[i], id, math.min(asked, UNLIMITED),
        math.min(service.used, UNLIMITED), room(service, shared))
    end
    return table.concat(words, ';'), table.concat(facts)
  end

  return rules
end

