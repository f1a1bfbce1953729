-- Keeps shares equal over time, however long members hold their units. Follows services.lua.
--
-- No unit is ever taken back, so one that is granted beyond a member's share is a loan of unknown
-- length. The member pays for it afterwards: it rests, behind the others in the queue, for a time
-- in proportion to how long it kept the unit. A record has at most one loan of each kind:
--
--   extra  it had its share, and passed a poorer member because it had waited so long. It may be
--          waiting for that unit to let go of the others, so it must not be refused for good
--   odd    the limit does not divide evenly, and it was its turn for what is left over
--
-- A loan holds `above`, the units that the member had without it; `at`, when it began; `cost`, the
-- rest due for each millisecond; `owed`, what was left of the last rest, cut short because the
-- others rested too; and, once it is repaid, `restsUntil`.

-- At this cost, and so much again for each further rival, loans keep a unit a tenth of the time.
local EXTRA_COST = 9
-- A member's permits are overdue after so many times its wait for the last to end.
local OVERDUE = 4
-- A unit kept no longer than this has had a time slice, like anyone's.
local FREE_TIME = 50
-- Puts a member behind every other, and is still exact in JSON.
local AGES = 1e11
-- Bounds the work of counting. Beyond it an equal share is reckoned a little too small.
local COUNTED = 32

local LOANS = {'extra', 'odd'}

-- Whether a pool there waits while none of its connections comes back, and it has no more than its
-- share, rounded up. One more unit may be all that it needs to let go of the others.
local function isStuck(record)
  return record.stuck and (held(record) - 1) * peers(record).holders < pie(peers(record), 1)
end

-- Returns a waiting member's score in POOREST. Pools give a unit to a rival that holds two fewer,
-- so that is what a stuck one is said to hold. The fraction tells it from one that holds nothing.
local function poverty(record)
  local has = held(record)
  return isStuck(record) and math.max(has - 2, math.min(has, 0.25)) or has
end

-- Returns what they have to share, divided among those of them that hold or wait.
local function equalShare(group, units, poorest)
  local contenders = group.holders
  if group.waiters then
    for _, scores in pairs(group.waiters) do
      contenders = contenders + (scores[2] == 0 and 1 or 0)
    end
  elseif poorest == 0 then
    local both = #redis.call('ZRANGEBYSCORE', POOREST, '(0', '+inf', 'LIMIT', 0, COUNTED)
    contenders = contenders + limiter.waiting - both
  end
  return pie(group, units) / contenders
end

-- Notes the loan, if a grant of so many units is one. Returns how many it may have.
local function lend(record, units, poorest)
  local has, share = held(record), equalShare(peers(record), units, poorest)
  local cost = EXTRA_COST * (peers(record).waiting - 1)
  if has >= share and has > poorest then
    record.extra = {above = has, at = now, cost = cost}
    return math.min(units, record.step)
  end
  if record.extra and has >= record.extra.above then
    record.extra = nil -- Its share has grown to take that in.
  end
  if has < share and share < has + units then
    cost = math.min(cost, (has + units - share) / (share - has))
    local owed = math.max(0, (record.odd and record.odd.restsUntil or 0) - now)
    record.odd = {above = has, at = now, cost = cost, owed = owed}
  end
  return units
end

-- A member that has its share, and whose own permits do end, has no need of an extra unit. So on
-- returning one it rests as if from a loan, until its next is well overdue.
local function noteReturn(record)
  local has, loan = held(record), record.extra
  if record.since and has * peers(record).holders >= pie(peers(record), 1) then
    local due = now + math.floor(OVERDUE * (now - record.since))
    if not loan or loan.restsUntil and loan.restsUntil < due then
      record.extra = {above = has, restsUntil = due}
    end
  end
end

-- Begins the rest for a loan that is repaid, and forgets one that is over or keeps nobody waiting.
local function settleLoans(record)
  local alone = peers(record).waiting == (record.turn and 1 or 0)
  for _, kind in ipairs(LOANS) do
    local loan = record[kind]
    if loan then
      if not loan.restsUntil and held(record) <= loan.above then
        local rest = math.min(AGES, loan.cost * (now - loan.at - FREE_TIME))
        -- Bounded, or members that always rest would run up a debt that only a newcomer collects.
        loan.restsUntil = now + math.floor(rest + math.min(loan.owed or 0, 2 * rest))
      end
      if loan.restsUntil and loan.restsUntil <= now or not loan.restsUntil and alone then
        record[kind] = nil
      end
    end
  end
end

-- Returns when the member's rest ends, or 0. What it had before a loan it may always have back.
local function restsUntil(record)
  local latest = 0
  for _, kind in ipairs(LOANS) do
    local loan = record[kind]
    if loan and held(record) >= loan.above then
      latest = math.max(latest, loan.restsUntil or kind == 'extra' and loan.at + AGES or 0)
    end
  end
  return latest
end
