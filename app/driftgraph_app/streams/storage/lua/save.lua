-- Stores a snapshot with the history, changes and incidents since the last one, and trims behind it.
local epoch, position, token, model, summary, readings, times = unpack(ARGV, 1, 7)
local stride, retained, retained_changes = tonumber(ARGV[8]), tonumber(ARGV[9]), ARGV[10]
local known_saved, ends_live = ARGV[11], ARGV[12]
-- Then the incidents, and for each change: its seq, its JSON, its incident, and 1 if it is to be sent out.

local stored_epoch, saved, checkpoint, older = unpack(
  redis.call('HMGET', META, 'epoch', 'saved', 'checkpoint', 'older_checkpoints'))
if stored_epoch ~= epoch or not in_log(position, token) then return false end
if lost_snapshot(saved, known_saved) then return false end

local seq, revision = split(position)
local saved_seq, saved_revision = split(saved)
-- Another replica got here first: never write over a newer snapshot, nor store a change twice.
if seq <= saved_seq and revision <= saved_revision then return {saved, checkpoint, 0} end

redis.call('XADD', SNAPSHOTS, position, 'token', token, 'model', model, 'summary', summary)
-- An earlier release's last snapshot stays, as today's engine would not compute the same again.
local upgraded = redis.call('HSET', META, 'saved_by_version_3', 1) == 1
if saved ~= checkpoint and not upgraded then redis.call('XDEL', SNAPSHOTS, saved) end
if seq > saved_seq then
  redis.call('XADD', HISTORY, whole(seq) .. '-0', 'readings', readings, 'times', times)
end
local new_changes, unsent = 0, {}
for at = write_incidents(13), #ARGV, 4 do
  local change_seq, change, incident, wanted = unpack(ARGV, at, at + 3)
  if tonumber(change_seq) > saved_seq then
    redis.call('XADD', CHANGES, 'MAXLEN', retained_changes, change_seq .. '-*', 'change', change)
    new_changes = new_changes + 1
    if wanted == '1' then
      unsent[#unsent + 1] = change_seq
      redis.call('HDEL', META, withheld(incident))
    elseif redis.call('HGET', OPEN_INCIDENTS, incident) then
      redis.call('HSET', META, withheld(incident), change_seq)
    end
  end
end
-- An incident that opened in history is sent once live rows show that it goes on.
local open = ends_live == '1' and redis.call('HGETALL', OPEN_INCIDENTS) or {}
for at = 1, #open, 2 do
  unsent[#unsent + 1] = redis.call('HGET', META, withheld(open[at])) or nil
  redis.call('HDEL', META, withheld(open[at]))
end
if #unsent > 0 then
  local earlier = redis.call('HGET', META, 'unsent') or ''
  redis.call('HSET', META, 'unsent', earlier .. ' ' .. table.concat(unsent, ' '))
end

-- Revisions count as well, so that changing settings for ever cannot grow the log for ever.
local function distance(from)
  local from_seq, from_revision = split(from)
  return seq - from_seq + revision - from_revision
end

if distance(checkpoint) >= stride then
  local kept = {}
  for earlier in string.gmatch(older .. ' ' .. checkpoint .. ' ' .. position, '%S+') do
    if distance(earlier) >= retained then kept = {} end
    kept[#kept + 1] = earlier
  end
  local first = kept[1]
  redis.call('XTRIM', SNAPSHOTS, 'MINID', first)
  redis.call('XTRIM', LOG, 'MINID', first)
  redis.call('XTRIM', HISTORY, 'MINID', whole(split(first) + 1))
  checkpoint = table.remove(kept)
  redis.call('HSET', META, 'first', first, 'checkpoint', checkpoint, 'older_checkpoints', table.concat(kept, ' '))
end
redis.call('HSET', META, 'saved', position, 'summary', summary)
return {position, checkpoint, new_changes}
