-- A snapshot and the log after it, read at one instant so that no trim can come between them.
-- ARGV: the snapshot is the newest with at most this many samples (else the oldest), the last
-- sample wanted, and whether to add the newest snapshot, the history and the changes.
local meta = redis.call('HGETALL', META)
local remains = #meta == 0 and redis.call('EXISTS', LOG, SNAPSHOTS) or 0
local start = redis.call('XREVRANGE', SNAPSHOTS, ARGV[1], '-', 'COUNT', 1)
if #start == 0 then start = redis.call('XRANGE', SNAPSHOTS, '-', '+', 'COUNT', 1) end
if #start == 0 then return {meta, remains, start} end

local from = start[1][1]
local entries = redis.call('XRANGE', LOG, '(' .. from, ARGV[2])
-- The last sample wanted may lie inside the next entry.
local last = #entries > 0 and entries[#entries][1] or from
entries[#entries + 1] = redis.call('XRANGE', LOG, '(' .. last, '+', 'COUNT', 1)[1]
if ARGV[3] == '' then return {meta, remains, start, entries} end
return {
  meta, remains, start, entries,
  redis.call('XREVRANGE', SNAPSHOTS, '+', '-', 'COUNT', 1),
  redis.call('XRANGE', HISTORY, '-', '+'),
  redis.call('XRANGE', CHANGES, '-', '+'),
}
