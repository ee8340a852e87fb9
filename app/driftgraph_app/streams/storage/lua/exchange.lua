-- Appends requests' samples, and returns the entries before them that the caller has not seen.
local epoch, position, token, max_replay, new_token, channel, max_receipts, receipt_ms = unpack(ARGV, 1, 8)
-- Then for each request: key, fingerprint, block count; and for each block: row count, rows, times.
local at = 9

local format, stored_epoch, head, head_token, saved, checkpoint = unpack(
  redis.call('HMGET', META, 'format', 'epoch', 'head', 'token', 'saved', 'checkpoint'))
if stored_epoch ~= epoch or not readable(format, head, saved, checkpoint) then return false end

local unseen = {}
if position ~= head or token ~= head_token then
  if split(saved) - split(position) > tonumber(max_replay) then return false end
  if not in_log(position, token) then return false end
  unseen = redis.call('XRANGE', LOG, '(' .. position, '+')
  if #unseen == 0 or unseen[#unseen][1] ~= head then return false end
end

-- Redis refuses a script for lack of memory only at its first write, so all is stored or nothing.
local seq, revision = split(head)
local start, outcomes, keyed = seq, {}, false
while at <= #ARGV do
  local key, fingerprint, blocks = ARGV[at], ARGV[at + 1], tonumber(ARGV[at + 2])
  at = at + 3
  local outcome = key ~= '' and redis.call('HGET', RECEIPTS, key)
  if not outcome then
    for block = at, at + 3 * blocks - 1, 3 do
      local count, rows, times = ARGV[block], ARGV[block + 1], ARGV[block + 2]
      seq = seq + tonumber(count)
      redis.call('XADD', LOG, join(seq, revision), 'token', new_token, 'rows', rows, 'times', times)
    end
    if key ~= '' then
      keyed = true
      redis.call('HSET', RECEIPTS, key, fingerprint .. whole(seq))
      if redis.call('LPUSH', RECEIPT_ORDER, key) > tonumber(max_receipts) then
        redis.call('HDEL', RECEIPTS, redis.call('RPOP', RECEIPT_ORDER))
      end
    end
    outcome = seq
  end
  outcomes[#outcomes + 1] = outcome
  at = at + 3 * blocks
end

if keyed then
  redis.call('PEXPIRE', RECEIPTS, receipt_ms)
  redis.call('PEXPIRE', RECEIPT_ORDER, receipt_ms)
end
if seq > start then
  redis.call('HSET', META, 'head', join(seq, revision), 'token', new_token)
  redis.call('PUBLISH', channel, '')
end
return {unseen, outcomes, head, saved, checkpoint}
