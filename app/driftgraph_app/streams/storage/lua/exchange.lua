-- Appends requests' samples, and returns the entries before them that the caller has not seen.
local epoch, position, token, max_replay, new_token, channel = unpack(ARGV, 1, 6)
local max_receipts, receipt_ms, now_ms, awaits_replicas, known_saved, leeway = unpack(ARGV, 7, 12)
-- Then for each request: key, fingerprint, the nodes after it if it changes them, its number of
-- parts, the date from which it is live, and its bookmark. For each part: row count, rows and
-- times; or 0, and the kind and content of another entry.
local at = 13
local MAX_BOOKMARKS = 1000

-- One replaces the last of its name, and the first in order of name makes room.
local function keep_bookmark(bookmark)
  if redis.call('HSET', BOOKMARKS, string.match(bookmark, '^[^,]*'), bookmark) == 0 then return end
  local all, first = redis.call('HGETALL', BOOKMARKS), nil
  for index = 1, #all, 2 do
    if not first or all[index] < first then first = all[index] end
  end
  if #all > 2 * MAX_BOOKMARKS then redis.call('HDEL', BOOKMARKS, first) end
end

local format, stored_epoch, head, head_token, saved, checkpoint, has_receipts = unpack(
  redis.call('HMGET', META, 'format', 'epoch', 'head', 'token', 'saved', 'checkpoint', 'receipts_until'))
if stored_epoch ~= epoch or not readable(format, head, saved, checkpoint) then return false end
if lost_snapshot(saved, known_saved) then return false end

local unseen = {}
if position ~= head or token ~= head_token then
  if split(saved) - split(position) > tonumber(max_replay) then return false end
  if not in_log(position, token) then return false end
  unseen = redis.call('XRANGE', LOG, '(' .. position, '+')
  if #unseen == 0 or unseen[#unseen][1] ~= head then return false end
  -- Rows were laid out for the caller's nodes. A request that changes them comes alone.
  local revised = select(2, split(head)) ~= select(2, split(position))
  local overtaken = leeway ~= '' and split(head) - split(position) > tonumber(leeway)
  if revised or overtaken then return {unseen, {}, saved, checkpoint} end
end

-- Most requests have no key, and their streams no receipts to look after.
local first = at
while first <= #ARGV and not has_receipts and ARGV[first] == '' do
  first = first + 6 + 3 * ARGV[first + 3]
end
-- A request's last entry in the log names its key, so evicted receipts can be made again.
if first <= #ARGV then
  local expected = age_receipts(tonumber(now_ms))
  if redis.call('EXISTS', RECEIPTS) == 0 and expected then
    redis.call('UNLINK', RECEIPT_ORDER)
    for _, entry in ipairs(redis.call('XRANGE', LOG, '-', '+')) do
      local key, fingerprint = entry[2][8], entry[2][10]
      if fingerprint then keep_receipt(key, fingerprint .. whole(split(entry[1])), max_receipts) end
    end
  end
end

-- Redis refuses a script for lack of memory only at its first write, so all is stored or nothing.
local seq, revision = split(head)
local start, outcomes, keyed = seq, {}, false
while at <= #ARGV do
  local key, fingerprint, nodes, parts, live_from, bookmark = unpack(ARGV, at, at + 5)
  at = at + 6
  local outcome = key ~= '' and redis.call('HGET', RECEIPTS, key)
  if not outcome then
    local last_part = at + 3 * (parts - 1)
    for part = at, last_part, 3 do
      local count, kind, content, times = tonumber(ARGV[part]), 'rows', ARGV[part + 1], ARGV[part + 2]
      if count == 0 then kind, content, times = content, times, '' end
      local named = key ~= '' and part == last_part and {'key', key, 'body', fingerprint} or {}
      if live_from ~= '' then named[#named + 1], named[#named + 2] = 'live_from', live_from end
      if count > 0 then seq = seq + count else revision = revision + 1 end
      redis.call(
        'XADD', LOG, join(seq, revision), 'token', new_token, kind, content, 'times', times, unpack(named))
    end
    if nodes ~= '' then set_nodes(nodes) end
    if bookmark ~= '' then keep_bookmark(bookmark) end
    if key ~= '' then
      keyed = true
      keep_receipt(key, fingerprint .. whole(seq), max_receipts)
    end
    outcome = seq
  end
  outcomes[#outcomes + 1] = outcome
  at = at + 3 * parts
end

if keyed then redis.call('HSET', META, 'receipts_until', whole(now_ms + receipt_ms)) end
if seq > start then
  redis.call('HSET', META, 'head', join(seq, revision), 'token', new_token, 'last_row_ms', now_ms)
  announce(channel)
elseif #outcomes > 0 and awaits_replicas == '1' then
  rewrite_meta()
end
return {unseen, outcomes, saved, checkpoint}
