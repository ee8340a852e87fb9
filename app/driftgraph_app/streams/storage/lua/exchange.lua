-- Appends requests' samples, and returns the entries before them that the caller has not seen.
local epoch, position, token, max_replay, new_token, channel = unpack(ARGV, 1, 6)
local max_receipts, receipt_ms, now_ms, awaits_replicas, known_saved = unpack(ARGV, 7, 11)
-- Then for each request: key, fingerprint, block count; and for each block: row count, rows, times.
local at = 12

local format, stored_epoch, head, head_token, saved, checkpoint = unpack(
  redis.call('HMGET', META, 'format', 'epoch', 'head', 'token', 'saved', 'checkpoint'))
if stored_epoch ~= epoch or not readable(format, head, saved, checkpoint) then return false end
if lost_snapshot(saved, known_saved) then return false end

local unseen = {}
if position ~= head or token ~= head_token then
  if split(saved) - split(position) > tonumber(max_replay) then return false end
  if not in_log(position, token) then return false end
  unseen = redis.call('XRANGE', LOG, '(' .. position, '+')
  if #unseen == 0 or unseen[#unseen][1] ~= head then return false end
end

local function keep_receipt(key, receipt)
  redis.call('HSET', RECEIPTS, key, receipt)
  if redis.call('LPUSH', RECEIPT_ORDER, key) > tonumber(max_receipts) then
    redis.call('HDEL', RECEIPTS, redis.call('RPOP', RECEIPT_ORDER))
  end
end

-- A request's last entry in the log names its key, so evicted receipts can be made again.
if at <= #ARGV then
  local expected = age_receipts(tonumber(now_ms))
  if redis.call('EXISTS', RECEIPTS) == 0 and expected then
    redis.call('UNLINK', RECEIPT_ORDER)
    for _, entry in ipairs(redis.call('XRANGE', LOG, '-', '+')) do
      local key, fingerprint = entry[2][8], entry[2][10]
      if key then keep_receipt(key, fingerprint .. whole(split(entry[1]))) end
    end
  end
end

-- Redis refuses a script for lack of memory only at its first write, so all is stored or nothing.
local seq, revision = split(head)
local start, outcomes, keyed = seq, {}, false
while at <= #ARGV do
  local key, fingerprint, blocks = ARGV[at], ARGV[at + 1], tonumber(ARGV[at + 2])
  at = at + 3
  local outcome = key ~= '' and redis.call('HGET', RECEIPTS, key)
  if not outcome then
    local last_block = at + 3 * (blocks - 1)
    for block = at, last_block, 3 do
      local count, rows, times = ARGV[block], ARGV[block + 1], ARGV[block + 2]
      local named = key ~= '' and block == last_block and {'key', key, 'body', fingerprint} or {}
      seq = seq + tonumber(count)
      redis.call(
        'XADD', LOG, join(seq, revision), 'token', new_token, 'rows', rows, 'times', times, unpack(named))
    end
    if key ~= '' then
      keyed = true
      keep_receipt(key, fingerprint .. whole(seq))
    end
    outcome = seq
  end
  outcomes[#outcomes + 1] = outcome
  at = at + 3 * blocks
end

if keyed then redis.call('HSET', META, 'receipts_until', whole(now_ms + receipt_ms)) end
if seq > start then
  redis.call('HSET', META, 'head', join(seq, revision), 'token', new_token)
  announce(channel)
elseif #outcomes > 0 and awaits_replicas == '1' then
  rewrite_meta()
end
return {unseen, outcomes, head, saved, checkpoint}
