-- The meta hash, whether any other key remains without it, and the newest snapshot.
local meta = redis.call('HGETALL', META)
local remains = #meta == 0 and redis.call('EXISTS', LOG, SNAPSHOTS) or 0
return {meta, remains, redis.call('XREVRANGE', SNAPSHOTS, '+', '-', 'COUNT', 1)}
