-- Clears the marks of the unsent alerts up to this sample.
local epoch, last = ARGV[1], tonumber(ARGV[2])
local stored_epoch, unsent = unpack(redis.call('HMGET', META, 'epoch', 'unsent'))
if stored_epoch ~= epoch or not unsent then return end
local kept = {}
for seq in string.gmatch(unsent, '%d+') do
  if tonumber(seq) > last then kept[#kept + 1] = seq end
end
redis.call('HSET', META, 'unsent', table.concat(kept, ' '))
