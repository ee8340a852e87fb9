-- Opens every stream script. KEYS are in the order of keys.py; only create and delete get INDEX.
local META, LOG, SNAPSHOTS, HISTORY, CHANGES, RECEIPTS, RECEIPT_ORDER, INDEX = unpack(KEYS)

local function whole(number)
  return string.format('%d', number)
end

-- A position is "<samples so far>-<revision of the settings>", the ID of a log entry.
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

local function readable(format, ...)
  if format ~= '1' then return false end
  for _, position in ipairs({...}) do
    if not (position and split(position)) then return false end
  end
  return true
end
