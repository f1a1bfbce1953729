-- Runs the real script, spliced in below, on a real Redis but in the simulation's world: time,
-- the server's identity and its subscribers come from the arguments, and what is published is
-- returned, for the simulation to lose, repeat or delay.
--
-- ARGV[6..12]  milliseconds, run id, replication id, earlier replication id, uptime, subscribers,
--              and 'info', 'pubsub' or '' for what is withheld
-- ARGV[13]     'audit' to check afterwards that the sums and sorted sets agree with the records
-- ARGV[14]     'mixed' if the script of release 0.1.0 has run too

local real, published = redis, {}

local function virtual(through)
  return function(command, ...)
    if command == 'TIME' then
      return {math.floor(ARGV[6] / 1000), ARGV[6] % 1000 * 1000}
    elseif command == 'PUBLISH' then
      local channel, message = ...
      published[#published + 1] = channel
      published[#published + 1] = message
    elseif command == 'INFO' and ARGV[12] == 'info' or command == 'PUBSUB' and ARGV[12] == 'pubsub' then
      return {err = 'NOPERM'}
    elseif command == 'INFO' then
      return '#\r\nrun_id:' .. ARGV[7] .. '\r\nmaster_replid:' .. ARGV[8] .. '\r\nmaster_replid2:'
        .. ARGV[9] .. '\r\nuptime_in_seconds:' .. ARGV[10] .. '\r\ncluster_enabled:0\r\n'
        .. 'maxmemory_policy:noeviction\r\n'
    elseif command == 'PUBSUB' then
      return {ARGV[2], tonumber(ARGV[11])}
    else
      return through(command, ...)
    end
  end
end

local function script(redis)
--SCRIPT--
end

local function audit()
  local fields = real.call('HGETALL', KEYS[1])
  local limiter = cjson.decode(real.call('HGET', KEYS[1], 'limiter'))
  local sums = {members = 0, holders = 0, waiting = 0, used = 0, draining = 0, orders = 0, owing = 0}
  -- Each record is taken off its service, which must leave nothing.
  local services = limiter.version == limiter.ownVersion and limiter.services
  for i = 1, #fields, 2 do
    if fields[i]:sub(1, 2) == 'm:' then
      local id, r = fields[i]:sub(3), cjson.decode(fields[i + 1])
      local held, waits = r.granted - r.returned, r.wanted > r.granted
      assert(held >= 0, 'a member holds less than nothing')
      assert(real.call('ZSCORE', KEYS[2], id) and real.call('ZSCORE', KEYS[3], id), 'no lease')
      assert(waits == (real.call('ZSCORE', KEYS[4], id) ~= false), 'the queue is wrong')
      local score = tonumber(real.call('ZSCORE', KEYS[5], id))
      assert(score == (waits and held or nil)
        or waits and r.stuck and math.floor(score) == math.max(0, held - 2), 'poorest')
      local owes = r.seen < limiter.recall and (limiter.recallsAll or held > 0)
      for name, part in pairs({members = 1, holders = math.min(held, 1), waiting = waits and 1 or 0,
        used = held, draining = r.draining, orders = r.ordered - r.drained, owing = owes and 1 or 0}) do
        sums[name] = sums[name] + part
      end
      if services then
        local s = services[r.service]
        assert((s.waiters[id] or {})[1] == r.turn, 'the queue of a service is wrong')
        s.members, s.used, s.waiters[id] = s.members - 1, s.used - held, nil
        s.holders, s.waiting = s.holders - math.min(held, 1), s.waiting - (waits and 1 or 0)
      end
    end
  end
  for _, s in pairs(services or {}) do
    assert(s.members == 0 and s.used == 0 and s.holders == 0 and s.waiting == 0 and not next(s.waiters),
      'the sums of a service are wrong')
  end
  for name, sum in pairs(sums) do
    assert(limiter[name] == sum, name .. ' is ' .. limiter[name] .. ', but the records say ' .. sum)
  end
  for _, key in ipairs(KEYS) do
    local ttl = real.call('PTTL', key)
    local kept = limiter.override >= 0 or limiter.keyLimitCount ~= nil or ARGV[12] == 'info' and (limiter.members > 0 or limiter.graceUntil > tonumber(ARGV[6]))
    -- That script sets an expiry where today's would not.
    assert(ttl == -2 or (ttl == -1) == kept 
      or ARGV[14] == 'mixed' and (ARGV[12] == 'info' or limiter.keyLimitCount),
      key .. ' has the wrong expiry')
  end
end

local reply = script({call = virtual(real.call), pcall = virtual(real.pcall), error_reply = real.error_reply,
  sha1hex = real.sha1hex})
if ARGV[13] == 'audit' and reply[1] ~= 'ABSENT' then
  audit()
end
return {reply, published}
