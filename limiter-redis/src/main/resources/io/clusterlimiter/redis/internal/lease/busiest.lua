-- Reads what is held of keys, without changing anything. Follows claims.lua.
--
-- ARGV[1]  'one' and ARGV[2] a key: replies with {its own limit or NONE, claims}, where each claim
--          is {member, units, callers}
-- ARGV[1]  'page' and ARGV[2] a cursor, which is first and last '0': replies with {the next cursor,
--          the busiest keys of this page, for the last page the list of keys' own limits}, where each
--          key is {key, units, callers}

local PAGE, MOST = 1000, 10

local tenures = {}

local function liveClaims(json)
  local claims = {}
  for id, claim in pairs(decode(json) or {}) do
    if tenures[id] == nil then
      local leased = (tonumber(redis.call('ZSCORE', LEASES, id)) or 0) > now
      tenures[id] = leased and (decode(redis.call('HGET', STATE, 'm:' .. id)) or {}).tenure or false
    end
    claims[#claims + 1] = tenures[id] == claim.tenure and {id, claim.units, claim.callers} or nil
  end
  return claims
end

local function keyLimits()
  return redis.call('HGET', STATE, 'keyLimits') or ''
end

if ARGV[1] == 'one' then
  local _, _, limit = findKeyLimit(keyLimits(), ARGV[2])
  return {limit or NONE, liveClaims(redis.call('HGET', STATE, 'k:' .. ARGV[2]))}
end

local cursor, fields = scanKeys(ARGV[2], PAGE)
local lines = {}
for i = 1, cursor and #fields or 0, 2 do
  local units, callers = 0, 0
  for _, claim in ipairs(liveClaims(fields[i + 1])) do
    units, callers = units + claim[2], callers + claim[3]
  end
  lines[#lines + 1] = units + callers > 0 and {fields[i]:sub(3), units, callers} or nil
end
table.sort(lines, function(a, b)
  local lead = a[2] + a[3] - b[2] - b[3]
  return lead > 0 or lead == 0 and a[1] < b[1]
end)
cursor = cursor or '0'
return {cursor, {unpack(lines, 1, math.min(MOST, #lines))}, cursor == '0' and keyLimits() or ''}
