-- Grants the units of keys. Follows division.lua; claims.lua says what is stored.
--
-- A member reports what it holds of each key that has changed, and gets units of a key only in the
-- reply. Others are asked to report, by a push that names the key. Of the limiter's fields:
--
--   keyStamp, keyLimitCount   when the list of keys' own limits last changed, and its length
--   keyChangedSince           the stamp before that, if the field 'keyChange' has the difference
--   keysHeard                 whether a survivor has had its say on that list in this epoch
--   declaring                 the members that have joined with more keys than they have
--                             reported, and when
--   sweepFrom, sweepAgain     how far the search for the claims of departed members has come

-- Each keyed member gets the whole list as it joins, and Redis bounds a subscriber's replies.
local MAX_KEY_LIMITS, MAX_KEY_LIMIT_BYTES = 10000, 1048576

local function storeKeyLimits(list, count, stamp, change)
  redis.call('HSET', STATE, 'keyLimits', list, 'keyChange', change or '')
  limiter.keyChangedSince = change and limiter.keyStamp
  limiter.keyStamp, limiter.keyLimitCount = stamp, count > 0 and count or nil
end

-- Returns what a member lacks of the list, if anything: see KeyLimits.Update.
local function keyLimitsSince(stamp)
  if stamp == limiter.keyChangedSince then
    return {stamp, redis.call('HGET', STATE, 'keyChange')}
  elseif stamp < (limiter.keyStamp or 0) then
    return {0, redis.call('HGET', STATE, 'keyLimits') or ''}
  end
end

-- Takes the list that a member brings back, and the change that a visitor asks for. Returns whether
-- the list has changed, and why the change was refused, if it was.
local function configureKeys()
  local stamp = limiter.keyStamp or 0
  if request.keyLimits and request.keyStamp > stamp then
    local _, spaces = request.keyLimits:gsub(' ', ' ')
    storeKeyLimits(request.keyLimits, spaces / 2, request.keyStamp)
  end
  if request.perKey and request.epoch ~= '' and request.epoch ~= limiter.epoch
    and request.keyStamp <= (limiter.keyStamp or 0) then
    limiter.keysHeard = true
  end
  local refused
  if request.setKey then
    local list = redis.call('HGET', STATE, 'keyLimits') or ''
    local from, to = findKeyLimit(list, request.setKey)
    local entry = string.format(' %s %d', request.setKey, request.setKeyLimit)
    local sets, others = request.setKeyLimit ~= NONE, (limiter.keyLimitCount or 0) - (from and 1 or 0)
    if not (request.perKey or limiter.perKey or from) then
      refused = 'UNKEYED'
    elseif timeLeft('graceUntil') > 0 and not limiter.keysHeard and not limiter.keyStamp then
      refused = 'RECOVERING' -- A list begun now would be newer than the one on its way back.
    elseif sets and not from and (others >= MAX_KEY_LIMITS or #list + #entry > MAX_KEY_LIMIT_BYTES) then
      refused = 'FULL'
    else
      list = (from and list:sub(1, from - 1) .. list:sub(to + 1) or list) .. (sets and entry or '')
      storeKeyLimits(list, others + (sets and 1 or 0), math.max(now, (limiter.keyStamp or 0) + 1), entry)
    end
  end
  return (limiter.keyStamp or 0) ~= stamp, refused
end

-- Applies the caller's lines, if it has a record to do so for, and goes on with any sweep. Returns
-- six numbers for each line (see KeyLine.java), and whether the sweep has more to do.
local function serveKeys(record, paused)
  local SWEPT = 256
  local NOBODY = {}

  local answers, asked, askedIds, stored, dropped = {}, {}, {}, {}, {}

  local function ask(id, claim, key)
    if not claim.askedAt or claim.askedAt + ANSWER_TIME <= now then
      if not asked[id] then
        asked[id], askedIds[#askedIds + 1] = {'?'}, id
      end
      table.insert(asked[id], key)
      claim.askedAt = claim.askedAt or now
    end
  end

  -- Returns the claims that have not lapsed, their members in order, and whether that is all.
  local function load(json, key)
    local claims, ids, whole = json and (decode(json) or abandonEpoch('key ' .. key)) or {}, {}, true
    for id, claim in pairs(claims) do
      if find(id) and find(id).tenure == claim.tenure then
        ids[#ids + 1] = id
      else
        claims[id], whole = nil, false
      end
    end
    if ids[2] then
      table.sort(ids)
    end
    return claims, ids, whole
  end

  local function put(field, json)
    if json then
      stored[#stored + 1] = field
      stored[#stored + 1] = json
    else
      dropped[#dropped + 1] = field
    end
  end

  local function store(key, claims)
    put('k:' .. key, next(claims) and cjson.encode(claims))
  end

  local function answer(granted, limit, over, rival, pending, againIn)
    local n = #answers
    answers[n + 1], answers[n + 2], answers[n + 3] = granted, limit or NONE, over and 1 or 0
    answers[n + 4], answers[n + 5], answers[n + 6] = rival or NONE, pending and 1 or 0, againIn or NONE
  end

  local function flush()
    if stored[1] then
      redis.call('HSET', STATE, unpack(stored))
    end
    if dropped[1] then
      redis.call('HDEL', STATE, unpack(dropped))
    end
    stored, dropped = {}, {}
  end

  local function leaveQueue(claim)
    claim.wants, claim.step, claim.since, claim.patient = nil, nil, nil, nil
    claim.offeredAt, claim.triedAt = nil, nil
  end

  -- Goes through the queue, and leaves for each member ahead of the caller the units due to it.
  -- Returns the caller's units, the members that need no more, and when to see whether they came.
  local function share(key, claims, ids, free, limit)
    local queue, granted, content, lookAt = {}, 0, {}, math.huge
    for _, id in ipairs(ids) do
      queue[#queue + 1] = claims[id].wants and id or nil
    end
    if queue[2] then
      table.sort(queue, function(a, b)
        local lead = claims[a].since - claims[b].since
          + (claims[a].units - claims[b].units) * handicap(limit)
        return lead < 0 or lead == 0 and a < b
      end)
    end
    for place, id in ipairs(queue) do
      local claim = claims[id]
      if free <= 0 or claim.patient and claim.step > free and claim.step <= limit then
        break -- Save up for it.
      elseif claim.offeredAt and claim.offeredAt + SILENCE <= now then
        leaveQueue(claim) -- It may be dead. If not, it has been asked, and will say so.
      elseif claim.step <= free then
        local part = math.max(claim.step, math.floor(free / (#queue - place + 1)))
        local units = math.min(claim.wants, part)
        free, content[id] = free - units, units == claim.wants
        if id == request.id then
          granted = units
        else
          claim.offeredAt = claim.offeredAt or now
          lookAt = math.min(lookAt, claim.offeredAt + SILENCE)
          ask(id, claim, key)
        end
      end
    end
    return granted, content, lookAt
  end

  -- Returns until when a try must wait for holders that may have idle units, or nil.
  local function awaitsUntil(trier, claims)
    local last
    for _, claim in pairs(claims) do
      local due = claim ~= trier and claim.units > 0 and claim.askedAt
        and claim.askedAt <= trier.triedAt and claim.askedAt + ANSWER_TIME
      last = due and due > now and math.max(last or due, due) or last
    end
    return last
  end

  -- Returns the poorest member that waits, its units, and those of the next poorest.
  local function poorest(claims, ids, content)
    local found, least, second
    for _, id in ipairs(ids) do
      local units = claims[id].patient and not content[id] and claims[id].units
      if units and (not least or units < least) then
        found, least, second = id, units, least
      elseif units then
        second = math.min(second or units, units)
      end
    end
    return found, least, second
  end

  -- Asks the holders for whom things have changed, and the triers whose answer has come.
  local function spreadWord(key, claims, ids, content, over)
    local poorestId, least, second = poorest(claims, ids, content)
    for _, id in ipairs(ids) do
      local claim, rival = claims[id], least
      if id == poorestId then
        rival = second
      end
      local stale = (rival or UNLIMITED) < (claim.rival or UNLIMITED) or claim.rival and not rival
        or over and not claim.over
      if id == request.id then
        claim.rival, claim.over = rival, over or nil
      elseif claim.units > 0 and stale or claim.triedAt and not awaitsUntil(claim, claims) then
        ask(id, claim, key)
      end
    end
  end

  -- The limit is nil if it cannot be told yet. Nothing is granted before `closedUntil`.
  local function serve(line, json, limit, closedUntil)
    local key, has, wants, step, callers, patient, tries = unpack(line)
    local claims, ids = load(json, key)
    local before, mine = claims[request.id], {tenure = record.tenure, units = has}
    ids[#ids + 1] = not before and request.id or nil
    claims[request.id] = mine
    if wants > 0 then
      mine.wants, mine.step, mine.patient = wants, step, patient == 1 or nil
      mine.since = before and before.since or now
    end
    local used = 0
    for _, claim in pairs(claims) do
      used = used + claim.units
    end
    local free = limit and not closedUntil and limit - used or 0
    local granted, content, againAt = 0, NOBODY, math.huge
    if free > 0 and (wants > 0 or ids[2]) then
      granted, content, againAt = share(key, claims, ids, free, limit)
    end

    local awaits
    if granted == 0 and wants > 0 and tries > 0 then
      mine.triedAt = tries == 2 and before and before.triedAt or now
      for _, id in ipairs(mine.triedAt == now and not closedUntil and ids or {}) do
        if id ~= request.id and claims[id].units > 0 then
          ask(id, claims[id], key)
        end
      end
      awaits = not paused and closedUntil or awaitsUntil(mine, claims)
      mine.triedAt = awaits and mine.triedAt
    end
    mine.units, mine.callers = has + granted, math.max(0, callers - granted)
    if granted == wants or not (mine.patient or awaits) then
      leaveQueue(mine)
    elseif granted > 0 then
      mine.wants, mine.step, mine.since = wants - granted, math.min(step, wants - granted), now
    end
    spreadWord(key, claims, ids, content, limit and used > limit)
    claims[request.id] = (mine.units > 0 or mine.wants or callers > 0) and mine or nil
    store(key, claims)

    againAt = math.min(againAt, awaits or math.huge, mine.wants and closedUntil or math.huge)
    answer(granted, limit, mine.over, mine.rival, awaits, againAt < math.huge and againAt - now)
  end

  -- Does what serve() would for a key that only the caller uses, if all its callers fit. Most keys
  -- are such, and this spares them the JSON library. Returns whether it was.
  local opening = record and string.format('{"%s":{"tenure":%.0f,"units":', request.id, record.tenure)
  local function serveAlone(line, field, json, limit)
    local has, wants, callers = line[2], line[3], line[5]
    local alone = not json
      or json:find(opening, 1, true) == 1 and json:find('^%d+,"callers":0}}$', #opening + 1)
    if alone and has + wants <= limit and callers <= wants then
      put(field, has + wants > 0 and opening .. (has + wants) .. ',"callers":0}}')
      answer(wants, limit)
      return true
    end
  end

  -- Returns when to ask again, if a member may hold keys that it has not reported yet. It may have
  -- died, so the pause grows.
  local function declaringUntil()
    local declaring, last = limiter.declaring or {}, nil
    declaring[request.id] = record.declaring and (declaring[request.id] or now)
    for id, since in pairs(declaring) do
      declaring[id] = find(id) and find(id).declaring and since or nil
      last = declaring[id] and math.max(last or since, since) or last
    end
    limiter.declaring = last and declaring
    return last and now + math.min(1000, 20 + now - last)
  end

  local function sweep()
    local cursor, fields = scanKeys(limiter.sweepFrom, SWEPT)
    for i = 1, cursor and #fields or 0, 2 do
      local key = fields[i]:sub(3)
      local claims, ids, whole = load(fields[i + 1], key)
      if not whole then
        for _, id in ipairs(ids) do
          ask(id, claims[id], key)
        end
        store(key, claims)
      end
    end
    flush()
    if cursor == '0' then
      limiter.sweepFrom, limiter.sweepAgain = limiter.sweepAgain and '0', nil
    else
      limiter.sweepFrom = cursor or limiter.sweepFrom
    end
    return cursor and limiter.sweepFrom
  end

  if record then
    local _, perKey = keyedMembers()
    local declaring = declaringUntil()
    -- A line says what the key's own limit is, which holds only if the member's list is this one.
    local knows = request.keyStamp == (limiter.keyStamp or 0)
    local closedUntil = paused and math.max(limiter.graceUntil, limiter.doubtUntil)
      or not knows and now or declaring
    local fields = {}
    for i, line in ipairs(request.keys) do
      fields[i] = 'k:' .. line[1]
    end
    for i, json in ipairs(fields[1] and redis.call('HMGET', STATE, unpack(fields)) or fields) do
      local line = request.keys[i]
      local limit = line[8] ~= NONE and line[8] or perKey
      if closedUntil or not serveAlone(line, fields[i], json, limit) then
        serve(line, json, knows and limit or nil, closedUntil)
      end
    end
    flush()
  end
  local sweeping = limiter.sweepFrom and sweep()
  for _, id in ipairs(askedIds) do
    redis.call('PUBLISH', CHANNEL .. ':' .. id, table.concat(asked[id], ' '))
  end
  return answers, sweeping
end

