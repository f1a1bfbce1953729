-- The one script that changes a limiter. A member states facts, as totals, so a request that is
-- repeated, late or lost does no harm. Follows perkey.lua.
--
-- ARGV[1]  the request, in JSON; Request.java describes the fields. Its kind is one of
--            join       begin an incarnation that holds `granted - returned` units
--            sync       renew the lease, return units, ask for more
--            leave      return units without renewing; the member is gone once it holds none
--            configure  set the override or the drain rate, as a visitor rather than a member
-- ARGV[2]  the channel that all members hear; a member's own is this, a colon and its id
-- ARGV[3..5]  for a join: service, host and pid
--
-- Replies with {result, message, milliseconds until the caller should call again or NONE}, and
-- publishes messages of the same form; Message.java describes it. For a keyed member there follow
-- the answers to its lines, and the list of keys' own limits if it is behind. The result is one of
--   OK
--   UNKNOWN  the caller has no record in this epoch: it must join, unless it was leaving
--   ABSENT   there is no such limiter, and this request may not create one, or it is the late join
--            of a member that has left; nothing follows
--   UNKEYED, RECOVERING, FULL   a key's limit was not set; see perkey.lua

-- Bounds on the work of one call. The caller is told to call again for the rest.
local MAX_REAPED, MAX_GRANTS = 4, 32
-- The least time between two broadcasts about who is poorest.
local GOSSIP_GAP = 10
-- The least time between two calls that ask whether probation is over.
local PROBATION_GAP = 5
-- Less than the shortest time after which Redis can be set to close an idle connection.
local KEEP_ALIVE = 500

-- A member that comes as a visitor is told of its account by push, like any other.
local isMember = request.kind ~= 'configure'
local caller = isMember and request.id or ''
local callAgainAt = math.huge
local loud = false -- whether every member must hear the outcome of this call
local addressees = {}
local applied = false -- whether the request is new, and from a member that Redis knows
local division -- the rules of division.lua, if the limiter is shared by service

local function callAgain(at)
  callAgainAt = math.min(callAgainAt, at)
end

local function note(fact, value)
  local differs = limiter[fact] ~= value
  limiter[fact] = value
  return differs
end

-- Has the holders return their idle units or, if `all`, has every member confirm new settings.
local function recall(all)
  limiter.recallsAll = all or limiter.recallsAll and limiter.owing > 0
  limiter.recall, limiter.recallUntil = limiter.version, now + ANSWER_TIME
  limiter.owing = limiter.recallsAll and limiter.members or limiter.holders
end

local function join()
  local before = find(caller)
  local record = {
    incarnation = request.incarnation, seq = 0, granted = request.granted, returned = 0,
    wanted = 0, step = 0, seen = 0, ordered = 0, drained = 0, draining = 0, waiting = 0,
    hold = request.hold > 0 and request.hold or nil, terms = request.terms, perKey = request.perKey,
    tenure = request.perKey and limiter.version, declaring = request.moreKeys,
  }
  if before then
    record.probation, record.brought = before.probation, before.brought
    remove(caller)
  else
    setLapsed(caller, false)
    if hasTestimony() and testify(record) then
      loud = true
    end
    record.probation = beginProbation()
  end
  add(caller, record, request.limit, {service = ARGV[3], host = ARGV[4], pid = ARGV[5]})
end

-- Applies a member's request. Returns false if the member is unknown.
local function listen()
  local record = find(caller)
  if record and request.seq <= record.seq then
    return record.incarnation == request.incarnation
      and (request.kind == 'join' or request.epoch == limiter.epoch)
  end

  if request.kind == 'leave' then
    -- It will use no grant that is still on its way, so only its open permits count.
    local open = request.granted - request.returned
    noteDeparture(caller)
    if not record then
      return false
    elseif open == 0 then
      remove(caller)
    else
      applied = true
      update(caller, function(r)
        r.seq, r.returned, r.wanted = request.seq, math.max(r.returned, r.granted - open), 0
        r.drained, r.draining, r.waiting, r.hold = r.ordered, held(r), 0, nil
        r.seen = request.epoch == limiter.epoch and math.max(r.seen, request.version) or r.seen
      end)
    end
    return true
  end

  local current = record and record.incarnation == request.incarnation
  if request.kind == 'join' and not record and hasTestimony() and request.answers ~= limiter.epoch then
    return false -- It may have been under way for long, and be true no more.
  elseif request.kind == 'join' and not current then
    join()
  elseif not current or request.kind == 'sync' and request.epoch ~= limiter.epoch then
    return false
  end
  update(caller, function(r)
    if request.returned > r.returned then
      noteReturn(r)
    end
    r.seq, r.returned, r.wanted, r.step = request.seq, request.returned, request.wanted, request.step
    r.patient, r.silentSince, r.spared = request.patient, nil, nil
    r.drained, r.draining, r.waiting = request.drained, request.draining, request.waiting
    r.marks = request.use == 'marking' or nil
    r.oldestBorrow = request.oldestBorrow > 0 and request.oldestBorrow or nil
    r.keyWaiters, r.declaring = request.keyWaiters, r.declaring and request.moreKeys
    acknowledge(r)
    -- A grant that it has not heard of yet may be the one that it needs.
    r.stuck = request.stuck and request.granted == r.granted or nil
    -- A member that has heard of a recall may still be making sure that Redis answers, or lack the
    -- keys' new limits.
    local confirms = request.kind == 'sync' and not (request.spare and limiter.scarce and owes(r))
      and not (request.perKey and request.keyStamp < (limiter.keyStamp or 0))
    r.seen = confirms and math.max(r.seen, request.version) or r.seen
  end)
  redis.call('ZADD', LEASES, now + request.lease, caller)
  applied = true
  return true
end

-- Members remember the settings, so they bring them back to a Redis that has forgotten.
local function configure()
  local stamp = limiter.stamp
  if request.stamp > stamp then
    limiter.override, limiter.drainRate = request.override, request.drainRate
    limiter.stamp = request.stamp
  end
  if request.setOverride or request.setDrainRate then
    limiter.override = request.setOverride or limiter.override
    limiter.drainRate = request.setDrainRate or limiter.drainRate
    limiter.stamp = math.max(now, limiter.stamp + 1)
  end
  return limiter.stamp ~= stamp
end

-- After an outage for all, those that hold through it get one more lease in which to call again.
local function mayBeHolding(id)
  local record = need(id)
  return record.hold and not record.spared and (limiter.backAt or 0) + horizon > now
    and redis.call('ZSCORE', LEASES, id) + record.hold > now
end

local function spare(id)
  local ends = limiter.backAt + horizon
  redis.call('ZADD', LEASES, ends, id)
  update(id, function(r) r.spared = true end)
  if not need(id).marks then
    extend('unmarkedUntil', ends)
  end
end

local function lapse(id)
  if not hasDeparted(id) then
    setLapsed(id, true)
    -- It may only be cut off, and still have its connections.
    loud = need(id).marks and dispute() or loud
  end
  remove(id)
end

-- Removes members whose leases have ended. Returns when the next lease ends.
local function reap()
  local id, ends = first(LEASES)
  if id and ends <= now then
    for _, dead in ipairs(redis.call('ZRANGEBYSCORE', LEASES, 0, now, 'LIMIT', 0, MAX_REAPED)) do
      if mayBeHolding(dead) then
        spare(dead)
      else
        lapse(dead)
      end
    end
    id, ends = first(LEASES)
  end
  -- Waiters sleep until the lease that they know to end first, which a newcomer's may precede.
  loud = loud or request.kind == 'join' and id == caller and limiter.waiting > 0
  return ends or math.huge
end

local function grant(id, units)
  update(id, function(r)
    -- It had nothing to return, and it hears of the recall with this grant.
    if not owes(r) then
      r.seen = math.max(r.seen, limiter.recall)
    end
    r.granted, r.since, r.silentSince = r.granted + units, nil, r.silentSince or now
    r.step, r.stuck = math.min(r.step, r.wanted - r.granted), nil
  end)
  addressees[#addressees + 1] = id
end

local function isRecalling()
  return limiter.owing > 0 and limiter.recallUntil > now
end

-- Whether the head of the queue loses its place, until it asks again.
local function forfeits(record, free, most)
  -- It fails that waiter when it hears the limit.
  return record.step > most
    -- It may be dead, and would swallow one unit after another until its lease ended.
    or record.silentSince and record.silentSince + SILENCE <= now
    -- It is about to be refused, which is no reason to refuse lighter ones behind it.
    or not record.patient and record.step > free and limiter.waiting > 1
      and peers(record).scarce and not isRecalling()
end

-- Returns whose turn it is among those peers, and the fewest units that one of them waits with.
local function nextInLine(group)
  local id = group.waiters and division.lowest(group, 1) or redis.call('ZRANGE', QUEUE, 0, 0)[1]
  if group.waiting == 1 then
    return id, held(need(id))
  end
  local poorestId, poorest
  if group.waiters then
    poorestId, poorest = division.lowest(group, 2)
  else
    poorestId, poorest = first(POOREST)
  end
  if isStuck(need(poorestId)) then
    return poorestId, poorest -- The unit was given up for it.
  end
  -- A rest never puts a member behind one that would hold more even after this grant.
  local lead = held(need(id)) - poorest
  local overrules = lead > 1 and lead > need(poorestId).step and restsUntil(need(poorestId)) > now
  return overrules and poorestId or id, poorest
end

-- Gives free units to the queue. Returns false if it stopped for lack of time.
local function handOut()
  local left = MAX_GRANTS
  while left > 0 do
    left = left - 1
    local free = capacity() - limiter.used
    local group, part, most = limiter, free, limiter.limit
    if division and free > 0 then
      group, free, part, most = division.next()
    end
    if not group or free <= 0 or group.waiting == 0 then
      return true
    end
    local id, poorest = nextInLine(group)
    local record = need(id)
    if forfeits(record, free, most) then
      update(id, function(r) r.wanted = 0 end)
      addressees[#addressees + 1] = id
    elseif record.step > free and division then
      division.passOver(group, record.step)
      left = left + 1 -- The next call would begin with the same services.
    elseif record.step > free then
      return true -- Save up for it. If members did, two could each sit on half of their need.
    else
      local steps = math.max(1, math.floor(part / group.waiting / record.step))
      steps = isStuck(record) and 1 or steps
      local units = math.min(record.wanted - record.granted, steps * record.step)
      grant(id, group.waiting > 1 and lend(record, units, poorest) or units)
    end
  end
  return false
end

-- Whether a unit that is returned during a pause would be of use to anyone before its end.
local function canMoveUnits()
  return capacity() >= limiter.used
    and (limiter.waiting == 0 or need((nextInLine(limiter))).step <= capacity())
end

-- Scarcity begins when an eighth is left and ends at a half, so that it does not flap.
local function isScarce(paused)
  if paused then
    return limiter.waiting > 0 or limiter.scarce -- Until someone waits, units stay where they are.
  end
  local free = limiter.limit - limiter.used
  return limiter.waiting > 0 or free * 8 <= limiter.limit
    or limiter.scarce and free * 2 < limiter.limit
end

-- Who is poorest can change with every call, so it is broadcast only so often.
local function gossip(units, standings)
  local differs = note('standings', standings)
  limiter.untold = (note('poorest', units) or differs or limiter.untold) and limiter.members > 1
  if limiter.untold then
    local due = limiter.toldAt + math.max(GOSSIP_GAP, limiter.members)
    if loud or due <= now then
      loud, limiter.untold, limiter.toldAt = true, false, now
    else
      callAgain(due)
    end
  end
end

local function delay(at)
  return at == math.huge and NONE or math.max(0, math.ceil(at - now))
end

local function flag(value)
  return value and 1 or 0
end

local function personal(id)
  local record = records[id]
  if not record then
    return ''
  end
  return string.format(' | %d %.0f %.0f %d %d %d', record.incarnation, record.granted, record.seen,
    record.ordered, flag(isOnProbation(record)), flag(canSponsor(record)))
end

-- Has some members hear of a newcomer or a departure, so that a survivor is likely to have.
local function spreadRoster(shrunk)
  local own = records[caller]
  local waits = own and isOnProbation(own)
  if waits then
    callAgain(now + math.max(PROBATION_GAP, now - own.probation.at))
  end
  for _, id in ipairs((waits or shrunk) and liveliest() or {}) do
    if canSponsor(need(id)) or shrunk then
      addressees[#addressees + 1] = id
    end
  end
end

-- The call itself.

if not limiter and (request.kind == 'leave' or request.kind == 'configure' and request.epoch == '') then
  return {'ABSENT'}
end
if request.kind == 'join' then
  if hasDeparted(caller) then
    return {'ABSENT'}
  end
  -- A missing right to publish must show before anything is written: there is no rollback.
  redis.call('PUBLISH', CHANNEL .. ':' .. caller, '')
end
-- A full Redis refuses a script only until it has written, and this write needs no memory.
redis.call('HDEL', STATE, '')
noticeOlderScript()
if openEpoch(limiter and isMember and find(caller)) then
  loud, records = true, {}
end

noteUse()
loud = request.disputes and dispute() or loud
if limiter.services then
  accrueUsage()
end

local membersBefore, _, perKeyBefore = limiter.members, keyedMembers()
local known = not isMember or listen()
local reconfigured, refused = configureKeys()
reconfigured = configure() or reconfigured
local members = limiter.members
local nextLeaseEnd = reap()
limiter.services = limiter.stating and limiter.services
local begins = limiter.stating and not limiter.services
if (limiter.recountAt or begins and now or math.huge) <= now then
  recount()
end
local _, perKey = keyedMembers()
reconfigured = reconfigured or perKey and perKeyBefore and perKey ~= perKeyBefore
if reconfigured or request.kind ~= 'sync' or limiter.members ~= members then
  local _, smallest = first(LIMITS)
  local limit = limiter.override ~= NONE and limiter.override or smallest or limiter.limit
  if note('limit', limit) or reconfigured then
    recall(true)
  end
end
local result = refused or known and 'OK' or 'UNKNOWN'

-- The queue may hold dead members until the reaping is done.
local pausedUntil = math.max(limiter.graceUntil, limiter.doubtUntil)
local paused = pausedUntil > now
division = limiter.services and divide()
local finished = nextLeaseEnd > now and handOut()
if not finished then
  callAgain(now)
end
if paused and isBlind() then
  local escalatesAt = (limiter.doubtedAt or 0) + VOUCH_TIME
  callAgain(escalatesAt > now and escalatesAt or now + KEEP_ALIVE)
end
local wholeRoster = announceRoster(paused)
spreadRoster(limiter.members < membersBefore)

local unitsMove = paused and canMoveUnits()
local granting = unitsMove or not paused
loud = note('paused', paused) or loud
loud = note('unitsMove', unitsMove or nil) or loud
local unmarked = hasUnmarkedUsers(paused)
loud = note('unmarked', unmarked or nil) or loud
local overChanged = note('over', limiter.used > limiter.limit)
local scarce, scarcer = granting and isScarce(paused), false
if division then
  scarce, scarcer = division.noteScarcity(paused, scarce)
end
scarcer = note('scarce', scarce) and scarce or scarcer
loud = loud or overChanged
if overChanged and limiter.over or scarcer then
  recall(false)
  -- A caller that has just asked for more has nothing idle to return, unless it says so.
  if result == 'OK' and records[caller] and request.wanted > request.granted and not request.spare
    and not limiter.recallsAll then
    update(caller, function(r) r.seen = math.max(r.seen, limiter.recall) end)
  end
end
loud = loud or limiter.recall == limiter.version and limiter.owing > 0
if finished then
  local ordered, drainAgainAt = drain(paused)
  addressees[#addressees + 1] = ordered
  callAgain(drainAgainAt or math.huge)
end

local recalling = isRecalling()
if note('settled', finished and not recalling) and limiter.settled and limiter.waiting > 0 then
  loud = true
end
local poorestId, poorestUnits, asked
if limiter.waiting > 0 and granting then
  poorestId, poorestUnits = first(POOREST)
  poorestUnits, asked = math.floor(poorestUnits), need(poorestId).wanted - need(poorestId).granted
end
local services, standings
if division then
  services, standings = division.describe(granting)
end
gossip(poorestUnits or NONE, standings and redis.sha1hex(standings):sub(1, 12))
local answers, sweeping
if request.perKey or limiter.sweepFrom then
  answers, sweeping = serveKeys(applied and request.perKey and records[caller], paused)
end
if sweeping then
  callAgain(now)
end
save()

local news = string.format('%d %s %.0f %d %d %s %.0f %d %d %d %d %d %.0f %d %d %d %s %.0f',
  FORMAT, limiter.epoch, limiter.version, limiter.limit, limiter.override, limiter.drainRate,
  limiter.stamp, limiter.longestLease, math.max(0, pausedUntil - now),
  flag(limiter.doubtUntil > now), flag(limiter.scarce), flag(limiter.over), limiter.recall,
  flag(limiter.recallsAll), flag(limiter.settled),
  delay(recalling and math.min(limiter.recallUntil, nextLeaseEnd) or nextLeaseEnd),
  poorestId or '-', poorestUnits or NONE)
  .. string.format(' %d %d %d %d', flag(unmarked), timeLeft('disputedUntil'),
    math.max(0, limiter.limit - limiter.used), asked or 0)
  .. string.format(' %d %d %d', limiter.members, flag(wholeRoster), flag(unitsMove))
if services or perKey or limiter.keyStamp then
  news = news .. string.format(' %d %.0f %s', perKey or 0, limiter.keyStamp or 0, services or '-')
end

local told = {[caller] = true}
for _, id in ipairs(addressees) do
  if not told[id] then
    told[id] = true
    redis.call('PUBLISH', CHANNEL .. ':' .. id, news .. personal(id))
  end
end
if loud then
  redis.call('PUBLISH', CHANNEL, news)
end
return {result, news .. personal(caller), delay(callAgainAt),
  request.perKey and answers, request.perKey and keyLimitsSince(request.keyStamp)}
