-- Decides whether the stored state can be believed. If not, it starts a new epoch, with a grace
-- period in which the members of the last one declare what they hold; roster.lua shortens it.
-- Follows claims.lua; sync.lua describes the arguments.

local ROLL_CALL = 1000
-- How long a doubt waits for a member to vouch for the server.
local VOUCH_TIME = 300

local request = cjson.decode(ARGV[1])
local CHANNEL = ARGV[2]

-- The longest that a lease granted by an earlier life can still run.
local horizon = math.max(request.lease, request.longestLease, limiter and limiter.longestLease or 0)

local function timeLeft(name)
  return math.max(0, (limiter[name] or 0) - now)
end

local function extend(name, to)
  limiter[name] = math.max(limiter[name] or 0, to)
end

-- Returns a section of INFO, or nil where that is withheld.
local function info(section)
  local text = redis.pcall('INFO', section)
  return not failed(text) and text or nil
end

local function field(text, name)
  local _, last = (text or ''):find('\n' .. name .. ':', 1, true)
  return last and text:match('^%w+', last + 1)
end

local replication = info('replication')
local replid = field(replication, 'master_replid')

local function wasPromoted()
  return (field(replication, 'master_replid2') or ''):find('[^0]') ~= nil
end

-- A restart and a promotion both change the replication id. So does the first replica to attach,
-- which loses nothing; only then is the dearer section needed to tell them apart.
local function isSameServer()
  if not replid or not limiter.replid or replid == limiter.replid then
    return true
  end
  return limiter.runId and limiter.runId == field(info('server'), 'run_id') and not wasPromoted()
end

local function isWhole()
  return sizes[LEASES] == limiter.members and sizes[LIMITS] == limiter.members
    and sizes[QUEUE] == limiter.waiting and sizes[POOREST] == limiter.waiting
end

-- Whether the caller knows of something that this state has lost.
local function isRolledBack(record)
  return request.epoch == limiter.epoch and (request.version > limiter.version or request.forgotten
    or record and record.incarnation == request.incarnation and request.granted > record.granted)
end

-- Returns how long an empty Redis must wait for members that it may have forgotten.
local function graceForEmpty()
  -- Members subscribe only once they have joined, so a subscriber is a survivor.
  local subscribers = redis.pcall('PUBSUB', 'NUMSUB', CHANNEL)
  if failed(subscribers) or subscribers[2] > 0 then
    return horizon
  end
  -- Survivors may not have found a new server yet, and on Cluster they may listen on other nodes.
  local uptime = tonumber(field(info('server'), 'uptime_in_seconds')) or 0
  if (uptime - 1) * 1000 < horizon or wasPromoted()
    or field(info('cluster'), 'cluster_enabled') == '1' then
    return ROLL_CALL
  end
  return 0
end

local function beginEpoch(grace)
  local old = limiter or {override = NONE, drainRate = '0', stamp = 0, limit = request.limit}
  limiter = {
    epoch = request.nonce .. '-' .. now,
    bornAt = now,
    graceUntil = now + grace,
    doubtUntil = 0,        -- see doubt()
    calledAt = now,
    expiresAt = 0,         -- when the keys expire, or NONE
    version = 0,           -- counts calls, so that old news never undoes new
    longestLease = horizon,
    longestUntil = now + horizon,

    limit = old.limit,     -- in force: the override, or else the smallest configured
    override = old.override,
    drainRate = old.drainRate,
    stamp = old.stamp,     -- when those two were last set
    unmarkedUntil = old.unmarkedUntil,
    noRosterUntil = old.noRosterUntil,
    keyStamp = old.keyStamp, keyLimitCount = old.keyLimitCount,

    -- Sums over the members, kept by tally().
    members = 0, holders = 0, waiting = 0, used = 0, draining = 0, orders = 0, owing = 0,

    -- What the members were last told.
    scarce = false, over = false, paused = false, settled = true, poorest = NONE,
    untold = false, toldAt = 0,

    recall = 0,            -- the version at which the last recall began
    recallsAll = false,
    recallUntil = 0,
    drainedAt = 0,
    replid = replid, runId = field(info('server'), 'run_id'),
  }
  -- Written now, so that a call cut short by a missing right leaves a state that can be read.
  local keyLimits = old.keyStamp and redis.call('HGET', STATE, 'keyLimits')
  redis.call('DEL', unpack(KEYS))
  redis.call('HSET', STATE, 'format', FORMAT, 'limiter', cjson.encode(limiter),
    unpack(keyLimits and {'keyLimits', keyLimits} or {}))
end

local function isBlind()
  return not (replid and limiter.replid)
end

-- Without INFO a stale snapshot or replica looks like the real thing, so any call over a new
-- connection may have found one. A member whose connection has never broken knows that it has not.
local function castsDoubt()
  return isBlind() and not request.vouches and limiter.calledAt < now - request.connectedFor
end

local function doubt()
  if request.vouches then
    limiter.doubtUntil = 0
  elseif castsDoubt() then
    limiter.doubtedAt = limiter.doubtUntil > now and limiter.doubtedAt or now
    limiter.doubtUntil = now - request.connectedFor + horizon
  end
end

-- A doubt that nobody lifts lasts a lease. A new epoch is quicker, if the caller has a roster.
local function outlastsVouching()
  return limiter.doubtUntil > now and now >= (limiter.doubtedAt or 0) + VOUCH_TIME
    and not request.vouches and request.epoch == limiter.epoch and request.rosterSize > 0
    and request.kind ~= 'leave'
end

-- Returns how long a new epoch's grace must be, or nil if the state can be believed.
local function graceNeeded(record)
  if not limiter then
    return (remains or request.epoch ~= '') and horizon or graceForEmpty()
  elseif not (isSameServer() and isWhole()) or isRolledBack(record) or outlastsVouching() then
    return horizon
  elseif limiter.members == 0 and castsDoubt() and timeLeft('graceUntil') == 0 then
    -- Stale or not, it knows no more of any holder than an empty Redis does.
    return math.max(graceForEmpty(), timeLeft('doubtUntil'))
  end
end

-- Leaves `limiter` fit to use. Returns whether it began a new epoch.
local function openEpoch(record)
  local grace = graceNeeded(record)
  if grace then
    beginEpoch(grace)
  end
  local survivor = request.epoch ~= '' and request.epoch ~= limiter.epoch
  if request.strict or survivor and not limiter.accounted then
    extend('graceUntil', limiter.bornAt + horizon)
  end
  if request.strict then
    extend('noRosterUntil', now + request.lease)
  end

  if isBlind() then
    doubt()
  end
  if replid and replid ~= limiter.replid then
    limiter.replid, limiter.runId = replid, field(info('server'), 'run_id')
  end

  if request.kind ~= 'configure'
    and (request.lease >= limiter.longestLease or now > limiter.longestUntil) then
    limiter.longestLease, limiter.longestUntil = request.lease, now + request.lease
  end
  if now - limiter.calledAt > horizon / 2 then
    limiter.backAt = now -- Members call far more often, so none could.
  end
  limiter.calledAt = now
  limiter.version = limiter.version + 1
  return grace ~= nil
end

