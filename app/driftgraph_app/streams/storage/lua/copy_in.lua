-- Writes a copy of a stream, over nothing but an earlier copy that has taken no write since.
-- For each command, ARGV has its length, its name, the number of its key and its arguments.
local token, copied_token = unpack(redis.call('HMGET', META, 'token', 'copied_token'))
if redis.call('EXISTS', META, LOG, SNAPSHOTS) > 0 and not (token and token == copied_token) then
  return false
end

-- First, as it is the write that a full Redis refuses.
redis.call('HSET', META, 'copied_token', '')
remove_stream()
local at = 1
while at <= #ARGV do
  local length, name, key_number = unpack(ARGV, at, at + 2)
  local last = at + tonumber(length)
  redis.call(name, KEYS[tonumber(key_number)], unpack(ARGV, at + 3, last))
  at = last + 1
end
redis.call('HSET', META, 'copied_token', redis.call('HGET', META, 'token'))
return 1
