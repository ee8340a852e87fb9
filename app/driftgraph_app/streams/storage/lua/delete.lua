-- ARGV: id, channel.
local removed = redis.call('UNLINK', META, LOG, SNAPSHOTS, HISTORY, CHANGES, RECEIPTS, RECEIPT_ORDER)
removed = removed + redis.call('ZREM', INDEX, ARGV[1])
redis.call('PUBLISH', ARGV[2], '')
return removed
