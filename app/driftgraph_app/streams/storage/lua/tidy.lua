-- Frees the receipts of a stream that has gone quiet. False if there is no such stream.
local now_ms = tonumber(ARGV[1])
if redis.call('EXISTS', META) == 0 then return false end
age_receipts(now_ms)
return 1
