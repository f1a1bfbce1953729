-- Tries every command that the other scripts use, in ways that change nothing.
--
-- KEYS[1]  a key that does not exist, beside a limiter's
-- ARGV[1]  a channel that nobody needs, beside that limiter's
--
-- Replies with {the text of INFO, or '' where that is withheld; {command, its error, ...}}.

local key, channel = KEYS[1], ARGV[1]
local refused = {}

-- Redis checks rights and role before it reads a command's arguments. So the two commands
-- that would create the key get arguments that are wrong, and `expected` is the error for those.
local function try(expected, command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) ~= 'table' or not reply.err then
    return reply
  elseif not (expected and reply.err:find(expected, 1, true)) then
    refused[#refused + 1] = command
    refused[#refused + 1] = reply.err
  end
end

-- This comes first, as in sync.lua: once a script has written, Redis no longer checks its memory.
try(nil, 'HDEL', key, 'field')
try('wrong number of arguments', 'HSET', key, 'field', 'value', 'field without a value')
try('not a valid float', 'ZADD', key, 'no score', 'member')

try(nil, 'DEL', key)
try(nil, 'EXISTS', key)
try(nil, 'HGET', key, 'field')
try(nil, 'HMGET', key, 'field')
try(nil, 'HSCAN', key, 0)
try(nil, 'PERSIST', key)
try(nil, 'PEXPIREAT', key, 1)
try(nil, 'PUBLISH', channel, '')
try(nil, 'PUBSUB', 'NUMSUB', channel)
try(nil, 'TIME')
try(nil, 'TYPE', key)
try(nil, 'ZCARD', key)
try(nil, 'ZRANGE', key, 0, 0)
try(nil, 'ZRANGEBYSCORE', key, 0, 0)
try(nil, 'ZREM', key, 'member')
try(nil, 'ZSCORE', key, 'member')

return {try(nil, 'INFO') or '', refused}
