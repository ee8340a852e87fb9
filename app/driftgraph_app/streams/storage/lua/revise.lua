-- Logs new parameters, unless they changed since the caller checked its own against them.
-- ARGV: epoch, expected revision, the parameters, a new token.
local epoch, head = unpack(redis.call('HMGET', META, 'epoch', 'head'))
if epoch ~= ARGV[1] then return 0 end
local seq, revision = split(head)
if revision ~= tonumber(ARGV[2]) then return 0 end

head = join(seq, revision + 1)
redis.call('XADD', LOG, head, 'token', ARGV[4], 'params', ARGV[3])
redis.call('HSET', META, 'head', head, 'token', ARGV[4], 'params', ARGV[3])
return 1
