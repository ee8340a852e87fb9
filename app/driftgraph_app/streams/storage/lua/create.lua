-- Makes a stream, or replaces the one without nodes that is at this epoch and head.
local id, channel, max_streams, meta_json, replaced_epoch, replaced_head = unpack(ARGV, 1, 6)
-- Then the incidents, other hashes' fields, and for each entry: the number of its key, its ID, how many fields and values it has, and those.
local meta = cjson.decode(meta_json)

if replaced_epoch ~= '' then
  local epoch, head = unpack(redis.call('HMGET', META, 'epoch', 'head'))
  if epoch ~= replaced_epoch or head ~= replaced_head then return 'exists' end
-- Keys without their meta hash are a damaged stream, which only its owner may remove.
elseif redis.call('EXISTS', META, LOG, SNAPSHOTS) > 0 then
  return 'exists'
elseif INDEX and redis.call('ZCARD', INDEX) >= tonumber(max_streams) then
  return 'limit'
end

-- First, as it is the write that a full Redis refuses.
if INDEX then redis.call('ZADD', INDEX, 0, id) else redis.call('HSET', META, 'epoch', '') end
-- One that gets its nodes keeps its labels and events.
if replaced_epoch == '' then remove_stream() else redis.call('UNLINK', LOG, SNAPSHOTS) end
for field, value in pairs(meta) do
  redis.call('HSET', META, field, value)
end
local at = write_fields(write_incidents(7))
while at <= #ARGV do
  local key_number, entry_id, length = unpack(ARGV, at, at + 2)
  local last = at + 2 + tonumber(length)
  redis.call('XADD', KEYS[tonumber(key_number)], entry_id, unpack(ARGV, at + 3, last))
  at = last + 1
end
announce(channel)
return 'created'
