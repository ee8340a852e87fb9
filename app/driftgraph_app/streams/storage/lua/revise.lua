-- Logs new parameters and any removal of nodes, unless either changed since the caller read them.
local expected_epoch, expected_revision, new_token, channel, params, given, removal, nodes = unpack(ARGV)

local epoch, head = unpack(redis.call('HMGET', META, 'epoch', 'head'))
if epoch ~= expected_epoch then return false end
local seq, revision = split(head)
if revision ~= tonumber(expected_revision) then return false end

head = join(seq, revision + 1)
redis.call('XADD', LOG, head, 'token', new_token, 'params', params)
if removal then
  head = join(seq, revision + 2)
  redis.call('XADD', LOG, head, 'token', new_token, 'nodes', removal)
  set_nodes(nodes)
end
redis.call('HSET', META, 'head', head, 'token', new_token, 'params', params, 'given', given)
announce(channel)
return head
