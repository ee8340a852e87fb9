-- Opens every stream script. KEYS are in the order of keys.py; only create and delete get INDEX,
-- and only outside a cluster. scripts.py sets PUBLISH.
local META, LOG, SNAPSHOTS, HISTORY, CHANGES, RECEIPTS, RECEIPT_ORDER, BOOKMARKS,
  INCIDENTS, OPEN_INCIDENTS, INCIDENT_GRAPHS, REVIEWS, EVENTS, EVIDENCE, INDEX = unpack(KEYS)

local function remove_stream()
  return redis.call('UNLINK', unpack(KEYS, 1, #KEYS - (INDEX and 1 or 0)))
end

-- The field of META that holds an open incident's newest alert, if that was history.
local function withheld(incident)
  return 'withheld:' .. incident
end

-- From ARGV[at]: how many, and for each its id, 1 if it is open, its JSON (none to drop it), its
-- graphs if it is new, and any new evidence. Gives the place of the next argument.
local function write_incidents(at)
  local after = at + 1 + 5 * ARGV[at]
  for first = at + 1, after - 1, 5 do
    local id, open, record, graphs, evidence = unpack(ARGV, first, first + 4)
    if evidence ~= '' then redis.call('HSET', EVIDENCE, id, evidence) end
    if open == '1' then
      redis.call('HSET', OPEN_INCIDENTS, id, record)
    else
      redis.call('HDEL', OPEN_INCIDENTS, id)
      redis.call('HDEL', META, withheld(id))
    end
    if record == '' then
      redis.call('HDEL', INCIDENTS, id)
      redis.call('HDEL', INCIDENT_GRAPHS, id)
      redis.call('HDEL', REVIEWS, id)
      redis.call('HDEL', EVIDENCE, id)
    elseif redis.call('HSET', INCIDENTS, id, record) == 1 and graphs ~= '' then
      redis.call('HSET', INCIDENT_GRAPHS, id, graphs)
    end
  end
  return after
end

-- Likewise: how many, and for each the number of a hash's key, a field, and its value (none to drop it).
local function write_fields(at)
  local after = at + 1 + 3 * ARGV[at]
  for first = at + 1, after - 1, 3 do
    local key, field, value = KEYS[tonumber(ARGV[first])], ARGV[first + 1], ARGV[first + 2]
    if value == '' then redis.call('HDEL', key, field) else redis.call('HSET', key, field, value) end
  end
  return after
end

local function whole(number)
  return string.format('%d', number)
end

-- A position is "<samples so far>-<revision of settings and nodes>", the ID of a log entry.
local function split(position)
  local seq, revision = string.match(position, '^(%d+)-(%d+)$')
  return tonumber(seq), tonumber(revision)
end

local function join(seq, revision)
  return whole(seq) .. '-' .. whole(revision)
end

-- True if the log has, at this position, the very entry that the caller applied. A Redis that
-- lost its last writes may hold another entry there, and a cache built on the old one is wrong.
local function in_log(position, token)
  local entry = redis.call('XRANGE', LOG, position, position)[1]
  return entry ~= nil and entry[2][2] == token
end

-- True if a snapshot that the caller knows of was lost, as in a failover. Its cache has then
-- dropped history and alerts that are no longer stored, and must replay them.
local function lost_snapshot(saved, known_saved)
  return split(saved) < split(known_saved)
end

local function readable(format, ...)
  if format ~= '1' and format ~= '2' then return false end
  for _, position in ipairs({...}) do
    if not (position and split(position)) then return false end
  end
  return true
end

local function set_nodes(nodes)
  redis.call('HSET', META, 'nodes', nodes, 'nodes_changed', '1', 'format', '2')
end

-- A notice that cannot be sent must not fail a write that is already stored.
local function announce(channel)
  redis.pcall(PUBLISH, channel, '')
end

-- WAIT covers only what precedes its own connection's last write. So before a repeated request
-- is acknowledged, this writes something that changes nothing.
local function rewrite_meta()
  local format = redis.call('HGET', META, 'format')
  if format then redis.call('HSET', META, 'format', format) end
end

local function keep_receipt(key, receipt, most)
  redis.call('HSET', RECEIPTS, key, receipt)
  if redis.call('LPUSH', RECEIPT_ORDER, key) > tonumber(most) then
    redis.call('HDEL', RECEIPTS, redis.call('RPOP', RECEIPT_ORDER))
  end
end

-- Receipts carry their deadline in the meta hash, since a Redis that evicts takes keys with a TTL
-- first. Forgets those that are past it, and tells whether the stream should have any.
local function age_receipts(now_ms)
  local ttl_ms = redis.call('PTTL', RECEIPTS)
  if ttl_ms > 0 then
    -- As the first release wrote them.
    redis.call('PERSIST', RECEIPTS)
    redis.call('PERSIST', RECEIPT_ORDER)
    redis.call('HSET', META, 'receipts_until', whole(now_ms + ttl_ms))
  end
  local deadline = tonumber(redis.call('HGET', META, 'receipts_until'))
  if deadline and deadline <= now_ms then
    redis.call('HDEL', META, 'receipts_until')
    redis.call('UNLINK', RECEIPTS, RECEIPT_ORDER)
    return false
  end
  return deadline ~= nil
end
