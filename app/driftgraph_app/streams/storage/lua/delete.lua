local id, channel = unpack(ARGV)
local removed = redis.call('UNLINK', META, LOG, SNAPSHOTS, HISTORY, CHANGES, RECEIPTS, RECEIPT_ORDER)
removed = removed + redis.call('ZREM', INDEX, id)
redis.call('PUBLISH', channel, '')
return removed
