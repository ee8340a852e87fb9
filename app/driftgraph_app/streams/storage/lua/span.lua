-- A snapshot and the log after it, read at one instant so that no trim can come between them.
-- The snapshot is the newest with at most `since` samples, or else the oldest.
local since, last_wanted, everything = unpack(ARGV)

local meta = redis.call('HGETALL', META)
local remains = #meta == 0 and redis.call('EXISTS', LOG, SNAPSHOTS) or 0
local start = redis.call('XREVRANGE', SNAPSHOTS, since, '-', 'COUNT', 1)
-- One taken after that sample and a later change of nodes is past the moment wanted.
if #start > 0 and since ~= '0' then
  local sample = redis.call('XRANGE', LOG, since, since, 'COUNT', 1)[1]
  if sample and sample[1] ~= start[1][1] then
    start = redis.call('XREVRANGE', SNAPSHOTS, whole(since - 1), '-', 'COUNT', 1)
  end
end
if #start == 0 then start = redis.call('XRANGE', SNAPSHOTS, '-', '+', 'COUNT', 1) end
if #start == 0 then return {meta, remains, start} end

local from = start[1][1]
local entries = redis.call('XRANGE', LOG, '(' .. from, last_wanted)
-- The last sample wanted may lie inside the next entry.
local last = #entries > 0 and entries[#entries][1] or from
entries[#entries + 1] = redis.call('XRANGE', LOG, '(' .. last, '+', 'COUNT', 1)[1]
if everything == '' then return {meta, remains, start, entries} end
return {
  meta, remains, start, entries,
  redis.call('XREVRANGE', SNAPSHOTS, '+', '-', 'COUNT', 1),
  redis.call('XRANGE', HISTORY, '-', '+'),
  redis.call('XRANGE', CHANGES, '-', '+'),
  redis.call('HGETALL', INCIDENTS),
  redis.call('HGETALL', INCIDENT_GRAPHS),
  redis.call('HGETALL', REVIEWS),
  redis.call('HGETALL', EVENTS),
  redis.call('HGETALL', EVIDENCE),
}
