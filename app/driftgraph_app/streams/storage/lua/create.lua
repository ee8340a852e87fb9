-- ARGV: id, channel, stream limit, the meta fields as JSON, and the epoch and head of the stream
-- without nodes that this one replaces, if any. Then for each entry to add: the number of its
-- key, its ID, how many fields and values it has, and those.
local id, channel, limit, meta = ARGV[1], ARGV[2], tonumber(ARGV[3]), cjson.decode(ARGV[4])
if ARGV[5] ~= '' then
  local epoch, head = unpack(redis.call('HMGET', META, 'epoch', 'head'))
  if epoch ~= ARGV[5] or head ~= ARGV[6] then return 'exists' end
-- Keys without their meta hash are a damaged stream, which only its owner may remove.
elseif redis.call('EXISTS', META, LOG, SNAPSHOTS) > 0 then
  return 'exists'
elseif redis.call('ZCARD', INDEX) >= limit then
  return 'limit'
end

-- First, as it is the write that a full Redis refuses.
redis.call('ZADD', INDEX, 0, id)
redis.call('UNLINK', META, LOG, SNAPSHOTS, HISTORY, CHANGES, RECEIPTS, RECEIPT_ORDER)
for field, value in pairs(meta) do
  redis.call('HSET', META, field, value)
end
local at = 7
while at <= #ARGV do
  local last = at + 2 + tonumber(ARGV[at + 2])
  redis.call('XADD', KEYS[tonumber(ARGV[at])], ARGV[at + 1], unpack(ARGV, at + 3, last))
  at = last + 1
end
redis.call('PUBLISH', channel, '')
return 'created'
