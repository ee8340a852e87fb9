-- The meta hash, and the newest snapshot at or before the position ARGV[1].
local meta = redis.call('HGETALL', META)
local remains = #meta == 0 and redis.call('EXISTS', LOG, SNAPSHOTS) or 0
return {meta, redis.call('XREVRANGE', SNAPSHOTS, ARGV[1], '-', 'COUNT', 1), remains}
