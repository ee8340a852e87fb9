local id, channel = unpack(ARGV)
local removed = remove_stream()
if INDEX then removed = removed + redis.call('ZREM', INDEX, id) end
announce(channel)
return removed
