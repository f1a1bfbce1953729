-- The members' records, and the sums and sorted sets that must agree with them. Follows shares.lua.
--
-- A record holds:
--   incarnation         rises each time the member joins
--   seq                 of the last request applied
--   granted, returned   units in total; the difference is what it holds
--   wanted, step        the total it would like granted, and the fewest units of use to it
--   patient             whether any of its callers will wait for room
--   silentSince         when it was granted units, if it has not called since
--   since, turn, queuedWith   while it waits: from when, and its scores in queue and poorest
--   extra, odd          its loans; see shares.lua
--   seen                the last version that it has acted on
--   ordered, drained    holders in total that it was told to revoke, and has revoked
--   orderedAt           when it was last told to
--   draining            units of permits that are revoked but still open
--   waiting             callers, for status only
--   marks               whether the database sees all its connections; see pools.lua
--   stuck               until its next grant, whether it says that it is; see shares.lua
--   probation           see roster.lua
--   hold                for how long past its lease it keeps its permits if it cannot call
--   spared              whether its lease has been extended for that, since it last called
--   oldestBorrow        for status only
--   terms, service      what it states, and its service's tag; see services.lua
--   brought             the units that it testified to, and that may move; see roster.lua
--   perKey              if it has keys, its limit for each; and then:
--   tenure              the version at which it joined. A join voids its earlier claims on keys
--   declaring           whether it has more keys to report that it held as it joined
--   keyWaiters          callers that wait for a key's units, for status only

-- Each unit held puts a member back in a queue by this long: poorest first, but all age. Units may
-- be as small as bytes, so there is a bound on what holding the whole limit costs.
local function handicap(limit)
  return math.min(50, 10000 / math.max(1, limit))
end

-- How long after a grant a member that has not called keeps its place in the queue.
local SILENCE = 150

-- About the last hundred ids.
local DEPARTED_BYTES = 1700

local MAX_LAPSED = 20

local records, changed = {}, {}
local madeKey = false

-- The sums cannot be mended without the record, so the members must declare afresh. The caller
-- tries again at once.
local function abandonEpoch(whose)
  beginEpoch(horizon)
  error('the record of ' .. whose .. ' was damaged; the limiter has begun a new epoch')
end

-- Returns a member's record, or false if it has none.
local function find(id)
  if records[id] == nil then
    local json = redis.call('HGET', STATE, 'm:' .. id)
    records[id] = json and (decode(json, RECORD_NUMBERS) or abandonEpoch('member ' .. id))
  end
  return records[id]
end

-- Returns the record of a member that a sorted set names.
local function need(id)
  return find(id) or abandonEpoch('member ' .. id)
end

-- Whether the recall still waits for this member.
local function owes(record)
  return record.seen < limiter.recall and (limiter.recallsAll or held(record) > 0)
end

local function tally(record, sign)
  limiter.members = limiter.members + sign
  limiter.used = limiter.used + sign * held(record)
  limiter.holders = limiter.holders + (held(record) > 0 and sign or 0)
  limiter.owing = limiter.owing + (owes(record) and sign or 0)
  limiter.draining = limiter.draining + sign * record.draining
  limiter.orders = limiter.orders + sign * (record.ordered - record.drained)
  tallyInService(record, sign)
end

local function dequeue(id, record)
  if record.turn then
    redis.call('ZREM', QUEUE, id)
    redis.call('ZREM', POOREST, id)
    limiter.waiting = limiter.waiting - 1
    record.since, record.turn, record.queuedWith = nil, nil, nil
    queueInService(id, record)
  end
end

local function enqueue(id, record)
  if not record.turn then
    madeKey = madeKey or limiter.waiting == 0
    limiter.waiting = limiter.waiting + 1
  end
  -- To a tenth of a millisecond, or members that come in the same one would be served by id.
  record.since = record.since or now + math.floor(time[2] % 1000 / 100) / 10
  local turn = isStuck(record) and record.since or math.max(record.since, restsUntil(record))
    + math.floor(held(record) * handicap(limiter.limit))
  if turn ~= record.turn then
    redis.call('ZADD', QUEUE, turn, id)
  end
  local score = poverty(record)
  if score ~= record.queuedWith then
    redis.call('ZADD', POOREST, score, id)
  end
  record.turn, record.queuedWith = turn, score
  queueInService(id, record)
end

-- Every change to a record goes through here.
local function update(id, change)
  local record = records[id]
  tally(record, -1)
  change(record)
  tally(record, 1)
  settleLoans(record)
  if record.wanted > record.granted then
    enqueue(id, record)
  else
    dequeue(id, record)
  end
  changed[#changed + 1] = id
end

local function add(id, record, limit, identity)
  madeKey = madeKey or limiter.members == 0
  records[id] = record
  record.service = limiter.services and tagOf(identity.service)
  enrol(record, 1)
  tally(record, 1)
  redis.call('HSET', STATE, 'i:' .. id, cjson.encode(identity))
  redis.call('ZADD', LIMITS, limit, id)
end

-- Has lapsed claims on keys sought and removed; perkey.lua does that, a part at a time.
local function beginSweep()
  limiter.sweepAgain, limiter.sweepFrom = limiter.sweepFrom and true, limiter.sweepFrom or '0'
end

local function remove(id)
  local record = find(id)
  if record.perKey then
    beginSweep()
  end
  tally(record, -1)
  dequeue(id, record)
  enrol(record, -1)
  records[id] = false
  -- The record goes last: a call cut short then leaves sets too small, which isWhole() notices.
  redis.call('ZREM', LEASES, id)
  redis.call('ZREM', LIMITS, id)
  redis.call('HDEL', STATE, 'm:' .. id, 'i:' .. id)
end

-- The ids of the last members to leave. A join of theirs may still be on its way.
local function departed()
  return redis.call('HGET', STATE, 'departed') or ' '
end

local function hasDeparted(id)
  return departed():find(' ' .. id .. ' ', 1, true) ~= nil
end

local function noteDeparture(id)
  if not hasDeparted(id) then
    redis.call('HSET', STATE, 'departed', (departed() .. id .. ' '):sub(-DEPARTED_BYTES))
  end
end

-- Puts a member at the end of the list of the lapsed, or takes it off.
local function setLapsed(id, lapsed)
  local before, after = lapsedMembers(), {}
  for _, entry in ipairs(before) do
    if entry.id ~= id then
      after[#after + 1] = entry
    end
  end
  local identity = lapsed and decode(redis.call('HGET', STATE, 'i:' .. id))
  if identity then
    identity.id, after[#after + 1] = id, identity
  end
  if #after > MAX_LAPSED then
    table.remove(after, 1)
  end
  if identity or #after < #before then
    redis.call('HSET', STATE, 'lapsed', cjson.encode(after))
  end
end

-- Returns the first member of a sorted set and its score, or nothing.
local function first(key)
  local entry = redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')
  return entry[1], tonumber(entry[2])
end

-- A full cache with such a policy evicts only keys that expire, and ours sooner than most.
local function evictsByExpiry()
  return (field(info('memory'), 'maxmemory_policy') or 'volatile') == 'volatile'
end

local function expireAt(at)
  for _, key in ipairs(KEYS) do
    if at == NONE then
      redis.call('PERSIST', key)
    else
      redis.call('PEXPIREAT', key, at)
    end
  end
end

-- The keys outlive the last call by a while, and an override keeps them until it is cleared.
local function setExpiry()
  if limiter.override ~= NONE or limiter.keyLimitCount then
    if limiter.expiresAt ~= NONE then
      limiter.expiresAt, limiter.kept = NONE, nil
      expireAt(NONE)
    end
    return
  end
  local life = math.max(600000, 4 * horizon, 2 * (horizon + request.hold))
  local renews = limiter.expiresAt < now + life / 2
  if renews then
    limiter.evictable = evictsByExpiry() or nil
  end
  local kept = limiter.evictable and (limiter.members > 0 or limiter.graceUntil > now) or nil
  if renews or kept ~= limiter.kept or madeKey and not kept then
    limiter.expiresAt, limiter.kept = math.max(limiter.expiresAt, now + life), kept
    expireAt(kept and NONE or limiter.expiresAt)
  end
end

local function save()
  setExpiry()
  local fields, saved = {'limiter', cjson.encode(limiter)}, {}
  for _, id in ipairs(changed) do
    if records[id] and not saved[id] then
      saved[id] = true
      fields[#fields + 1] = 'm:' .. id
      fields[#fields + 1] = cjson.encode(records[id])
    end
  end
  redis.call('HSET', STATE, unpack(fields))
end

