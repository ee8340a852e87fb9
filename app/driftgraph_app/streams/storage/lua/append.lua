-- One block of rows, if the stream is exactly as the caller knows it. If not, it does nothing.
local epoch, position, token, known_saved, after, new_token, rows, times, channel, now_ms = unpack(ARGV, 1, 10)
-- Only a request with an idempotency key has these, and the KEYS after LOG.
local key, fingerprint, max_receipts, receipt_ms = unpack(ARGV, 11, 14)

local format, stored_epoch, head, head_token, saved, deadline = unpack(
  redis.call('HMGET', META, 'format', 'epoch', 'head', 'token', 'saved', 'receipts_until'))
if stored_epoch ~= epoch or head ~= position or head_token ~= token then return 0 end
if saved ~= known_saved or not readable(format) then return 0 end

local named = {}
if key then
  local intact = (tonumber(deadline) or 0) > tonumber(now_ms) and redis.call('PTTL', RECEIPTS) == -1
  if not intact or redis.call('HGET', RECEIPTS, key) then return 0 end
  named = {'key', key, 'body', fingerprint}
end
redis.call('XADD', LOG, after, 'token', new_token, 'rows', rows, 'times', times, unpack(named))
if key then
  keep_receipt(key, fingerprint .. whole(split(after)), max_receipts)
  redis.call('HSET', META, 'receipts_until', whole(now_ms + receipt_ms))
end
redis.call('HSET', META, 'head', after, 'token', new_token, 'last_row_ms', now_ms)
announce(channel)
return 1
