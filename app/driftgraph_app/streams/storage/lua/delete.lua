local id, channel = unpack(ARGV)
local removed = redis.call('UNLINK', META, LOG, SNAPSHOTS, HISTORY, CHANGES, RECEIPTS, RECEIPT_ORDER, BOOKMARKS)
if INDEX then removed = removed + redis.call('ZREM', INDEX, id) end
announce(channel)
return removed
