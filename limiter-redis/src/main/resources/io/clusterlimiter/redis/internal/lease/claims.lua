-- How the keys of a keyed limiter are stored. Follows keys.lua.
--
-- A key that is in use has a field 'k:<key>' in the state: a JSON object with a claim for each
-- member that holds or waits for it. The field 'keyLimits' lists the keys that have a limit of
-- their own, as ' <key> <limit>' for each. The field 'keyChange' has the last entry to
-- change, with NONE if it was removed. Keys arrive as single words; KeyWords.java makes them.
--
-- A claim holds:
--   tenure               as in the member's record. With any other, the claim has lapsed
--   units, callers       what the member holds of the key, and how many wait there
--   wants, step, since   while it waits: for how many, the fewest of use, and from when
--   patient              whether any of its callers will wait for room
--   rival, over          what it was last told: the units of the poorest other waiter, and whether
--                        more is held than the key's limit
--   askedAt              when it was asked to report on the key, if it has not since
--   offeredAt            when units were first left for it, if it has not come for them
--   triedAt              when it had the holders asked for a try that has no answer yet

-- Returns how many members have keys, and the limit of a key that has none of its own.
local function keyedMembers()
  local members, smallest = 0, nil
  for value, count in pairs(limiter.perKey or {}) do
    members, smallest = members + count, math.min(smallest or math.huge, value)
  end
  return members, smallest
end

-- Returns where the key is on the list, from and to, and its limit; or nothing.
local function findKeyLimit(list, key)
  local from, to = list:find(' ' .. key .. ' ', 1, true)
  local digits = from and list:match('^%d+', to + 1)
  if digits then
    return from, to + #digits, tonumber(digits)
  end
end

-- Returns the next cursor and some fields and values of keys, or nothing where that is withheld.
local function scanKeys(cursor, count)
  local page = redis.pcall('HSCAN', STATE, cursor, 'MATCH', 'k:*', 'COUNT', count)
  if not failed(page) then
    return page[1], page[2]
  end
end

