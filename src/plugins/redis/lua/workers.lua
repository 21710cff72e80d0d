-- Shared part: the workers of a crawl, and the leases that they hold.
-- Defines: MAX_SILENCE_MS, mustRunAlone, endLease, cancelLease, recordCrash, removeWorker, lastCallOf,
--   countOtherWorkers, isLastWorker.
-- Needs: basics.lua, state.lua, hosts.lua, queue.lua.
--
-- The sorted set `workers` scores each worker by when it is taken for dead. A lease is a request that is lent to a
-- worker: the hash `leases:<worker>` has its queue entry, and the worker's permit for the host has the same id.
-- The seed lease, under which one worker runs the start requests, is `state.seeding`.
--
-- A permit is one of a host's concurrency slots. A large output is staged: sent in parts that are kept until the lease
-- is committed. An entry is a queued request with its host and its position (see queue.lua).

-- After this many crashes a request runs alone. It equals the constant of the same name in
-- api/scheduler/dead-letter-store.ts.
local CRASHES_BEFORE_ISOLATION = 2
-- A live worker calls at least every second. One that has not called for this long is called silent.
local MAX_SILENCE_MS = 3000

-- Whether the request was in flight during so many crashes that it is leased alone, to see if it is their cause.
local function mustRunAlone(entry)
  return crashesOf(entry) >= CRASHES_BEFORE_ISOLATION
end

-- Ends a lease, and returns its queue entry: an empty table for the seed lease, and nil if the worker has lost the
-- lease.
local function endLease(worker, id)
  if state.seeding == ownedId(worker, id) then return {} end
  local packedEntry = redis.call('HGET', key('leases', worker), id)
  if not packedEntry then return nil end
  redis.call('HDEL', key('leases', worker), id)
  state.leased = state.leased - 1
  -- The download has usually freed the permit already. If not, `false` says that the host has not answered.
  freePermit(worker, id, false)
  return cmsgpack.unpack(packedEntry)
end

-- Ends a lease as endLease does, and discards the output that was staged under it.
local function cancelLease(worker, id)
  state.staged = state.staged - redis.call('LLEN', key('staged', worker, id))
  redis.call('UNLINK', key('staged', worker, id))
  return endLease(worker, id)
end

-- Counts a worker's death against a request, and queues the request again. If it was running alone it must be the
-- cause, so it is dead-lettered (kept out of the queue until a retry) instead, and its data is added to the list
-- `poisonRequests`.
local function recordCrash(entry, poisonRequests)
  if mustRunAlone(entry) then
    addUnrunnable(entry, 'three workers died while it was in flight')
    table.insert(poisonRequests, requestDataOf(entry))
  else
    setCrashes(entry, crashesOf(entry) + 1)
    queueEntry(entry)
  end
end

-- Whether `id` was made by ownedId for this worker.
local function isOwnedBy(worker, id)
  local prefix = ownedId(worker, '')
  return id:sub(1, #prefix) == prefix
end

-- Returns the items that a worker has taken for its feeds, and has not confirmed, to the outbox.
local function returnUnconfirmedItems(worker)
  for _, batchId in ipairs(redis.call('HKEYS', key('writing'))) do
    if isOwnedBy(worker, batchId) then
      local items = cmsgpack.unpack(redis.call('HGET', key('writing'), batchId))
      pushAll(key('outbox'), items)
      redis.call('HDEL', key('writing'), batchId)
    end
  end
end

-- Removes a worker, and takes back all that it holds. With `hasDied`, a crash is counted against each of its requests.
-- Returns the data of the requests that are dead-lettered for that.
local function removeWorker(worker, hasDied)
  local poisonRequests = {}
  for _, id in ipairs(redis.call('HKEYS', key('leases', worker))) do
    local entry = cancelLease(worker, id)
    if hasDied then
      recordCrash(entry, poisonRequests)
    else
      queueEntry(entry)
    end
  end
  for _, id in ipairs(redis.call('HKEYS', key('permits', worker))) do
    freePermit(worker, id, false)
  end
  if state.seeding and isOwnedBy(worker, state.seeding) then removeField('seeding') end
  returnUnconfirmedItems(worker)
  state.granted = state.granted - redis.call('LLEN', key('granted', worker))
  redis.call('DEL', key('granted', worker))
  redis.call('ZREM', key('hungry'), worker)
  redis.call('ZREM', key('workers'), worker)
  return poisonRequests
end

-- Returns a worker's last call, if it has made one: its `number`, its time as `heard`, and the `reply` that it got.
local function lastCallOf(worker)
  local packed = redis.call('HGET', key('calls'), worker)
  return packed and cmsgpack.unpack(packed)
end

-- Counts the workers, other than the caller, that have not timed out. With `calledSince`, only those that have called
-- since that time count.
local function countOtherWorkers(calledSince)
  local count = 0
  for _, worker in ipairs(redis.call('ZRANGEBYSCORE', key('workers'), now, '+inf')) do
    if worker ~= caller and (not calledSince or lastCallOf(worker).heard >= calledSince) then count = count + 1 end
  end
  return count
end

-- Whether the caller is the only worker. An idle worker that was killed must not keep a finished crawl's keys, so a
-- silent worker does not count. Soon after an outage of Redis a silent worker does count, since it may only be
-- reconnecting.
local function isLastWorker()
  local wasRedisAwayRecently = now <= (state.backSince or 0) + call.timeout
  if wasRedisAwayRecently then return countOtherWorkers() == 0 end
  return countOtherWorkers(now - MAX_SILENCE_MS) == 0
end
