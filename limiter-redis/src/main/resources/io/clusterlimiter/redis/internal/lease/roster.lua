-- Shortens the grace after Redis has forgotten, by what the survivors testify. Follows members.lua.
-- docs/protocol.md says why it is safe. Release 0.1.0 has none of this, so any field may be missing:
--
--   claimed, mostHeld  the units that survivors held under trust, and the limit that they did so by
--   brought            those of the units that may move
--   roll               the latest roster that a survivor remembers, and how many have been heard
--   accounted          whether all on that roster have been heard
--   ceiling            what to drain down to, if survivors claim more than there ever was
--   wholeAt            when a whole roster was last announced
--   knownUpTo          from the first whole roster on: a version that some member remembers
--   newest             the version at which the last member on probation joined
--   mixed              whether the script of release 0.1.0 has run in this epoch
--   noRosterUntil      the limiter has a strict member, or may get one of release 0.1.0
--
-- While a member is on probation its record has `probation`: the `version` and time `at` which it
-- joined, and when probation `ends` at the latest.

-- How many members are told when the roster changes. One that hears is enough.
local SPONSORS = 4

local function hasTestimony()
  return request.epoch ~= limiter.epoch and (request.claims > 0 or request.rosterSize ~= NONE)
end

local function callRoll()
  local roll = limiter.roll or {epoch = request.epoch, version = NONE, heard = 0}
  limiter.roll, roll.heard = roll, roll.heard + 1
  if roll.epoch ~= request.epoch then
    roll.epoch, roll.size = '', NONE -- Versions of two epochs cannot be compared.
  elseif request.rosterVersion > roll.version then
    roll.version, roll.size = request.rosterVersion, request.rosterSize
  end
  return roll
end

-- Takes the word of a survivor whose record is new. Returns whether that shortens the grace.
local function testify(record)
  if now >= limiter.bornAt + request.lease then
    return false -- It may have testified already, and lapsed since.
  end
  limiter.claimed = (limiter.claimed or 0) + request.claims
  -- A unit that moves may get a whole lease, which one held on probation must not.
  record.brought = (request.onProbation and 0 or request.claims)
  limiter.brought = (limiter.brought or 0) + record.brought
  limiter.mostHeld = math.max(limiter.mostHeld or 0, request.mostHeld)
  limiter.ceiling = limiter.claimed > limiter.mostHeld and limiter.mostHeld or nil
  if request.rosterSize == NONE or limiter.accounted then
    return false
  end
  local roll = callRoll()
  if roll.heard ~= roll.size or timeLeft('noRosterUntil') > 0 then
    return false
  end
  -- Those whom nobody remembers are on probation, and their trust is over by then.
  limiter.accounted, limiter.graceUntil = true, math.min(limiter.graceUntil, limiter.bornAt + ROLL_CALL)
  return true
end

-- Returns the most that may be held by the members that Redis knows, or NONE if that is unknown.
local function capacity()
  if limiter.doubtUntil > now then
    return NONE
  elseif limiter.graceUntil <= now then
    return limiter.limit
  elseif (limiter.brought or 0) == 0 then
    return NONE
  elseif limiter.mixed then
    return NONE -- The older script would undo each recall, and this one begin it again.
  end
  -- Whatever was not brought may be with a member that is cut off.
  return math.min(limiter.limit, limiter.brought - math.max(0, limiter.mostHeld - limiter.limit))
end

-- Returns the probation of a member that joins with no record, if a roster without it counts.
local function beginProbation()
  if limiter.wholeAt and now < limiter.wholeAt + horizon then
    limiter.newest = limiter.version
    -- After a lease, whoever can still testify has had a reply that counts this member.
    return {version = limiter.version, at = now, ends = now + horizon}
  end
end

local function isOnProbation(record)
  local probation = record.probation
  return probation and probation.version > limiter.knownUpTo and probation.ends > now
end

-- Takes note of the roster that the caller remembers.
local function acknowledge(record)
  if limiter.knownUpTo and request.epoch == limiter.epoch and not isOnProbation(record) then
    record.probation = nil
    limiter.knownUpTo = math.max(limiter.knownUpTo, request.rosterVersion)
  end
end

-- Whether a call from this member would end somebody's probation.
local function canSponsor(record)
  return limiter.newest and limiter.newest > limiter.knownUpTo and limiter.doubtUntil <= now
    and not isOnProbation(record)
end

-- Returns the members that have called last, and so are the likeliest to be alive.
local function liveliest()
  return redis.call('ZRANGE', LEASES, -SPONSORS - 1, -1)
end

-- Returns whether the count of members that this call announces is of all that may hold units.
local function announceRoster(paused)
  local whole = not paused and timeLeft('noRosterUntil') == 0
  if whole and not limiter.knownUpTo or limiter.knownUpTo and limiter.members <= 1 then
    limiter.knownUpTo = limiter.version
  end
  limiter.wholeAt = whole and now or limiter.wholeAt
  if limiter.brought and now > limiter.bornAt + horizon then
    limiter.claimed, limiter.brought, limiter.mostHeld, limiter.roll = nil, nil, nil, nil
  end
  return whole
end

