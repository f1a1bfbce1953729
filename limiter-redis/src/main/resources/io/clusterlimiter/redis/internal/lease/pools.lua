-- What connection pools must know to go by their database's list of connections. Follows
-- drain.lua. Release 0.1.0 has none of this, so each of these times may be missing:
--
--   unmarkedUntil    the limiter has users that the database cannot see
--   unattachedUntil  it has members that nothing has used yet, and that may become such users;
--                    `unattached` names the member, if there is just one
--   olderUntil       it may have members of release 0.1.0
--   disputedUntil    the database may count connections that Redis does not

local DISPUTE_TIME = 5000
-- Every extension of a dispute is broadcast, so none is smaller than this.
local DISPUTE_STEP = 1000
local DEPLOY_TIME = 600000

-- The older script counts its calls, and leaves `ownVersion` behind. Must come before openEpoch().
local function noticeOlderScript()
  if limiter and limiter.version ~= (limiter.ownVersion or 0) then
    extend('unmarkedUntil', limiter.calledAt + horizon)
    limiter.mixed, limiter.kept = true, limiter.kept and false -- It may have set an expiry.
    -- Its members join with no probation, and where there was one, more may start.
    extend('noRosterUntil', limiter.calledAt + math.max(DEPLOY_TIME, horizon))
    if limiter.stating or limiter.perKey then
      -- With many members, a count after each of its calls would take all of Redis's time.
      limiter.recountAt = limiter.recountAt or (limiter.countedAt or 0) + limiter.members / 5
      limiter.services = nil
    end
    limiter.olderUntil = limiter.calledAt + horizon
  end
end

local function noteUse()
  limiter.ownVersion = limiter.version
  -- Or a clock that is set back would revive them.
  for _, name in ipairs({'unmarkedUntil', 'disputedUntil'}) do
    limiter[name] = timeLeft(name) > 0 and limiter[name] or nil
  end
  if request.knowsUnmarked and request.epoch ~= limiter.epoch then
    -- By then those that it knew of have called, or lost their leases.
    extend('unmarkedUntil', limiter.graceUntil)
  end
  if request.kind == 'leave' or request.use ~= 'unattached' then
    if limiter.unattached == request.id and request.kind ~= 'configure' then
      limiter.unattached, limiter.unattachedUntil = nil, nil
    end
  else
    local alone = timeLeft('unattachedUntil') == 0 or limiter.unattached == request.id
    limiter.unattached = alone and request.id or nil
    extend('unattachedUntil', now + math.floor(request.lease * 2 / 5)) -- Two renewals.
  end
  if request.use == 'unmarked' and request.kind ~= 'leave' then
    extend('unmarkedUntil', now + request.lease)
  end
end

-- An unattached member can get nothing during a pause, and members would believe in it to the end.
local function hasUnmarkedUsers(paused)
  return timeLeft('unmarkedUntil') > 0 or timeLeft('unattachedUntil') > 0 and not paused
end

-- Returns whether the dispute now ends later.
local function dispute()
  local extends = timeLeft('disputedUntil') <= DISPUTE_TIME - DISPUTE_STEP
  if extends then
    limiter.disputedUntil = now + DISPUTE_TIME
  end
  return extends
end

