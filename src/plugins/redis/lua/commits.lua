-- Part of the script `sync`: commits the output of requests. A commit stores all that a request has produced, and ends
-- its lease (its loan to a worker), in one atomic step. The protocol calls that operation `settle`.
-- Defines: dupeFilter, committed, commitOperations, processBacklog.
-- Needs: basics.lua, filter.lua, state.lua, queue.lua, workers.lua, pages.lua.
--
-- Output arrives as a list of records, of four kinds:
--   { data, ... }           a request, with a `fingerprint` unless it bypasses the duplicate filter
--   { data, failure, ... }  a dead letter: failed work that is kept for a retry
--   { item }                an item for the feeds, which waits in the list `outbox`
--   { list, value }         a value to push to a list of the user's
-- A request may have a `recheck`, which is the data to queue in place of its own if it is a duplicate.
-- A record of the start requests may have a `mark`, by which it is dropped if the start requests are run again.
--
-- The start requests run under a lease of their own, the seed lease. A large output of any other lease is sent in
-- parts, which are staged in the list `staged:<worker>:<lease>`. The commit only appends that list's name to `backlog`.
-- Each later call then applies some of its records, so that no call blocks Redis for long.
--
-- From state.lua come `key`, which returns the name of one of the crawl's keys, and `state`, the crawl's hash as a
-- table. `call` is the calling worker's call, and `caller` its name. `state.seeding` has the id of the seed lease while
-- that is open, and then 'done' or 'failed'.
local dupeFilter = openFilter(seenKey, bloomKey, call.config.bloom)

-- What this call has committed: requests from outside the crawl, and the output of a page or of the start requests.
local committed = { outsideRequests = false, output = false }

local function isRequest(record)
  return record.data ~= nil and record.failure == nil
end

-- Stores a record where it belongs. Returns false, and stores nothing, if it is a duplicate without a recheck.
local function applyRecord(record, isStartRequest)
  if record.mark and redis.call('SADD', key('seeds'), record.mark) == 0 then return false end
  if record.fingerprint and not addToFilter(dupeFilter, record.fingerprint) then
    if not record.recheck then return false end
    record.data = record.recheck
  end
  if record.failure then
    addDeadLetter(record)
  elseif record.data then
    queueRequest(record, isStartRequest)
  elseif record.list then
    redis.call('RPUSH', record.list, record.value)
  else
    redis.call('RPUSH', key('outbox'), record.item)
  end
  return true
end

-- Applies records, and returns a CommitResult with the indexes, from 0, of the requests that were duplicates.
local function applyRecords(records, isStartRequest)
  local duplicates = {}
  for index, record in ipairs(records) do
    local isNew = applyRecord(record, isStartRequest)
    if not isNew and isRequest(record) then table.insert(duplicates, index - 1) end
  end
  return { duplicates = duplicates }
end

local function stageRecords(stagedKey, records)
  local packedRecords = {}
  for index, record in ipairs(records) do
    packedRecords[index] = cmsgpack.pack(record)
  end
  pushAll(stagedKey, packedRecords)
  state.staged = state.staged + #packedRecords
  return { duplicates = {}, staged = true }
end

-- Applies some records of the oldest staged output that is committed. Returns how many requests were queued and the
-- data of the duplicates, or nil if the backlog is empty.
local function processBacklog()
  local stagedKey = redis.call('LINDEX', key('backlog'), 0)
  if not stagedKey then return nil end
  local receipt = { enqueued = 0, duplicates = {} }
  for _, packedRecord in ipairs(popFromHead(stagedKey, MAX_BACKGROUND_STEPS)) do
    local record = cmsgpack.unpack(packedRecord)
    state.staged = state.staged - 1
    local isNew = applyRecord(record, false)
    if not isNew then
      table.insert(receipt.duplicates, record.data)
    elseif isRequest(record) then
      receipt.enqueued = receipt.enqueued + 1
    end
  end
  if redis.call('EXISTS', stagedKey) == 0 then redis.call('LPOP', key('backlog')) end
  return receipt
end

-- The operations that carry output. Each returns a CommitResult of protocol.ts, which is false if the caller has lost
-- the lease or the claim.
local commitOperations = {}

-- Commits output that belongs to no lease. If the output was made from start messages, `op.claim` is the claim under
-- which inbox.lua handed them out. That claim must still exist, and ends here.
function commitOperations.enqueue(op)
  if op.claim then
    local claimsKey = KEYS[op.claim.claims]
    local removed = redis.call('ZREM', claimsKey, op.claim.id)
    if removed == 0 then return false end
    redis.call('DEL', claimsKey .. ':' .. op.claim.id)
  end
  -- If Redis loses the crawl, starting again does not bring these requests back, so the workers must know of them.
  for _, record in ipairs(op.records) do
    if isRequest(record) then
      state.fed = 1
      committed.outsideRequests = true
    end
  end
  return applyRecords(op.records, op.claim ~= nil)
end

-- Stages a part of the output of the lease `op.id`. The output of the seed lease is committed at once.
function commitOperations.stage(op)
  if state.seeding == ownedId(caller, op.id) then
    committed.output = true
    return applyRecords(op.records, true)
  end
  if redis.call('HEXISTS', key('leases', caller), op.id) == 0 then return false end
  return stageRecords(key('staged', caller, op.id), op.records)
end

local function settleSeedLease(op)
  local result = applyRecords(op.records, true)
  if op.seedingFailed then
    -- The next worker that joins runs the start requests again, and the marks in `seeds` keep it from repeating any.
    state.seeding = 'failed'
  else
    state.seeding = 'done'
    redis.call('UNLINK', key('seeds'))
  end
  return result
end

-- Ends the lease `op.id`, and commits its output. `op.staged` says that a part of that output was staged.
-- `op.overLimit` is set if the request was dropped for its host's page limit.
function commitOperations.settle(op)
  local entry = endLease(caller, op.id)
  if not entry then return false end
  committed.output = true
  -- The seed lease has no queue entry, so `endLease` returns an empty table for it.
  if not entry.member then return settleSeedLease(op) end
  if op.overLimit then keepOverLimit(entry, op.overLimit) end
  if not op.staged then return applyRecords(op.records, false) end
  local stagedKey = key('staged', caller, op.id)
  redis.call('RPUSH', key('backlog'), stagedKey)
  return stageRecords(stagedKey, op.records)
end

-- In the call's JSON, a record's `list` is an index into KEYS, and its `value`, which may be binary, an index into
-- ARGV.
for _, op in ipairs(call.ops) do
  for _, record in ipairs(op.records or {}) do
    if record.list then
      record.list = KEYS[record.list]
      record.value = ARGV[record.value]
    end
  end
end
-- The lists are checked before anything is written, since a push that failed later would leave half a commit.
for _, index in ipairs(call.lists) do
  expectType(KEYS[index], 'list', 'Set another REDIS_ITEMS_KEY')
end
