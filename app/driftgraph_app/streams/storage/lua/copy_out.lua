-- All that a stream holds at one instant, in the order of its keys.
local function entries(key) return redis.call('XRANGE', key, '-', '+') end
return {
  redis.call('HGETALL', META), entries(LOG), entries(SNAPSHOTS), entries(HISTORY), entries(CHANGES),
  redis.call('HGETALL', RECEIPTS), redis.call('LRANGE', RECEIPT_ORDER, 0, -1),
  redis.call('HGETALL', BOOKMARKS), redis.call('HGETALL', INCIDENTS),
  redis.call('HGETALL', OPEN_INCIDENTS), redis.call('HGETALL', INCIDENT_GRAPHS),
  redis.call('HGETALL', REVIEWS), redis.call('HGETALL', EVENTS), redis.call('HGETALL', EVIDENCE),
}
