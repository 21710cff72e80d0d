-- Output comes as records: a request (`data`), a dead letter (`data` and `failure`), an item for the feeds (`item`),
-- or a `value` to push to a `list`.
local addFingerprint, passedCapacity = openFilter(seenKey, bloomKey, call.config.bloom)

local function isRequest(record)
  return record.data ~= nil and record.failure == nil
end

local function admit(record, seed)
  if record.mark and redis.call('SADD', key('seeds'), record.mark) == 0 then return false end
  if record.fingerprint and not addFingerprint(record.fingerprint) then return false end
  if record.failure then
    addDeadLetter(record)
  elseif record.data then
    queue(record, seed)
  else
    redis.call('RPUSH', record.list or key('outbox'), record.value or record.item)
  end
  return true
end

-- Gives the places of the records that were duplicates, from 0.
local function admitAll(records, seed)
  local duplicates = {}
  for index, record in ipairs(records) do
    if not admit(record, seed) and isRequest(record) then table.insert(duplicates, index - 1) end
  end
  return { duplicates = duplicates }
end

local function stage(name, records)
  local packed = {}
  for index, record in ipairs(records) do packed[index] = cmsgpack.pack(record) end
  pushAll(name, packed)
  state.staged = state.staged + #packed
  return { duplicates = {}, staged = true }
end

-- Staged output is committed by being listed in `backlog`. Each call then passes some on, so none holds Redis up.
local function workOffBacklog()
  local name = redis.call('LINDEX', key('backlog'), 0)
  if not name then return nil end
  local receipt = { enqueued = 0, duplicates = {} }
  for _, packed in ipairs(shift(name, CHORES)) do
    local record = cmsgpack.unpack(packed)
    state.staged = state.staged - 1
    if admit(record, false) then
      receipt.enqueued = receipt.enqueued + (isRequest(record) and 1 or 0)
    else
      table.insert(receipt.duplicates, record.data)
    end
  end
  if redis.call('EXISTS', name) == 0 then redis.call('LPOP', key('backlog')) end
  return receipt
end

-- What this call has committed: requests from outside the crawl, and the output of pages or of the seeding.
local committed = { outsideRequests = false, output = false }

-- Each of these gives `false` if it is refused.
local commits = {}

function commits.enqueue(op)
  if op.claim then
    if redis.call('ZREM', KEYS[op.claim.claims], op.claim.id) == 0 then return false end
    redis.call('DEL', KEYS[op.claim.claims] .. ':' .. op.claim.id)
  end
  -- Starting the crawl again would not bring back requests that came from outside it.
  for _, record in ipairs(op.records) do
    if isRequest(record) then
      state.fed = 1
      committed.outsideRequests = true
    end
  end
  return admitAll(op.records, op.claim ~= nil)
end

function commits.stage(op)
  if state.seeding == call.worker .. ' ' .. op.id then
    committed.output = true
    return admitAll(op.records, true)
  end
  if redis.call('HEXISTS', key('leases', call.worker), op.id) == 0 then return false end
  return stage(key('staged', call.worker, op.id), op.records)
end

function commits.settle(op)
  local entry, staged = endLease(call.worker, op.id), key('staged', call.worker, op.id)
  if not entry then return false end
  committed.output = true
  if not entry.member then
    local result = admitAll(op.records, true)
    -- After a failure no worker seeds again until one joins, and the marks keep that one from repeating a seed.
    state.seeding = op.seedingFailed and 'failed' or 'done'
    if not op.seedingFailed then redis.call('UNLINK', key('seeds')) end
    return result
  end
  if not op.staged then return admitAll(op.records, false) end
  redis.call('RPUSH', key('backlog'), staged)
  return stage(staged, op.records)
end

-- Puts in what the records refer to by number, and checks the lists that they push to.
for _, op in ipairs(call.ops) do
  for _, record in ipairs(op.records or {}) do
    if record.list then record.list, record.value = KEYS[record.list], ARGV[record.value] end
  end
end
for _, index in ipairs(call.lists) do expectType(KEYS[index], 'list', 'Set another REDIS_ITEMS_KEY') end
