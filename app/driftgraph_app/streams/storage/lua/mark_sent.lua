-- Clears the marks of the unsent alerts at these samples.
local epoch, done = ARGV[1], {}
for at = 2, #ARGV do done[ARGV[at]] = true end
local stored_epoch, unsent = unpack(redis.call('HMGET', META, 'epoch', 'unsent'))
if stored_epoch ~= epoch or not unsent then return end
local kept = {}
for seq in string.gmatch(unsent, '%d+') do
  if not done[seq] then kept[#kept + 1] = seq end
end
redis.call('HSET', META, 'unsent', table.concat(kept, ' '))
