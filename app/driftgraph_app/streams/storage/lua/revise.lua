-- Logs new parameters, unless they changed since the caller checked its own against them.
local expected_epoch, expected_revision, params, given, new_token = unpack(ARGV)

local epoch, head = unpack(redis.call('HMGET', META, 'epoch', 'head'))
if epoch ~= expected_epoch then return 0 end
local seq, revision = split(head)
if revision ~= tonumber(expected_revision) then return 0 end

head = join(seq, revision + 1)
redis.call('XADD', LOG, head, 'token', new_token, 'params', params)
redis.call('HSET', META, 'head', head, 'token', new_token, 'params', params, 'given', given)
return 1
