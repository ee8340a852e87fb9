-- Logs entries other than rows, and writes the fields that go with them, unless another such entry
-- has come since the caller read the stream.
local expected_epoch, expected_revision, new_token, channel, count = unpack(ARGV, 1, 5)
-- Then each entry's kind and content, and then the fields.

local epoch, head = unpack(redis.call('HMGET', META, 'epoch', 'head'))
if epoch ~= expected_epoch then return false end
local seq, revision = split(head)
if revision ~= tonumber(expected_revision) then return false end

for number = 1, count do
  local kind, content = unpack(ARGV, 4 + 2 * number, 5 + 2 * number)
  head = join(seq, revision + number)
  redis.call('XADD', LOG, head, 'token', new_token, kind, content)
end
write_fields(6 + 2 * count)
redis.call('HSET', META, 'head', head, 'token', new_token)
announce(channel)
return head
