-- ARGV: id, stream limit, the meta fields as JSON, first snapshot's model and summary, counts of
-- the log entries and changes that follow (an import has some), then those.
local id, limit, meta = ARGV[1], tonumber(ARGV[2]), cjson.decode(ARGV[3])
if redis.call('EXISTS', META) == 1 then return 'exists' end
-- Keys without their meta hash are a damaged stream, which only its owner may remove.
if redis.call('EXISTS', LOG, SNAPSHOTS) > 0 then return 'exists' end
if redis.call('ZCARD', INDEX) >= limit then return 'limit' end

redis.call('XADD', SNAPSHOTS, meta.saved, 'token', meta.epoch, 'model', ARGV[4], 'summary', ARGV[5])
redis.call('XADD', LOG, meta.saved, 'token', meta.epoch, 'start', '')
for field, value in pairs(meta) do
  redis.call('HSET', META, field, value)
end
redis.call('ZADD', INDEX, 0, id)

local at = 8
for _ = 1, tonumber(ARGV[6]) do
  if ARGV[at + 1] == '' then
    redis.call('XADD', LOG, ARGV[at], 'token', meta.epoch, 'params', ARGV[at + 2])
  else
    redis.call('XADD', LOG, ARGV[at], 'token', meta.epoch, 'rows', ARGV[at + 1], 'times', ARGV[at + 2])
  end
  at = at + 3
end
for _ = 1, tonumber(ARGV[7]) do
  redis.call('XADD', CHANGES, ARGV[at] .. '-0', 'change', ARGV[at + 1])
  at = at + 2
end
return 'created'
