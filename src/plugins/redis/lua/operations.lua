-- Part of the script `sync`: the changes that a worker can ask for. Each function takes an Operation of protocol.ts
-- whose field `op` is the function's name, and what it returns goes into `reply.results`. `op.id` names a lease (a
-- request that is lent to the caller) or a permit (one of a host's concurrency slots).
-- Defines: operations.
-- Needs: state.lua, hosts.lua, queue.lua, health.lua, workers.lua, pages.lua, commits.lua, leasing.lua, membership.lua,
--   sessions.lua.
--
-- From state.lua come `key`, which returns the name of one of the crawl's keys, and `state`, the crawl's hash as a
-- table. `caller` is the calling worker's name. An entry is a queued request with its host and its position (see
-- queue.lua). `editHost` returns a host's record, which is stored at the end of the call. `call` is the caller's
-- decoded message, `reply` the answer being built, `config` the crawl's settings and `now` Redis's time in
-- milliseconds.
local operations = {
  -- Commits requests and items that belong to no lease.
  enqueue = commitOperations.enqueue,
  -- Takes a part of a lease's output early. A page's output is kept back until its `settle`.
  stage = commitOperations.stage,
  -- Commits the rest of a lease's output, and ends the lease.
  settle = commitOperations.settle,
  -- Counts a page against its host's page limit.
  claimPage = claimPage,
  -- Queues requests again that were dropped under a lower page limit.
  reviewOverLimit = reviewOverLimit,
}

-- Makes the caller's settings those of the crawl. `op.slots` is DOWNLOAD_SLOTS, the limits of single hosts, and
-- `op.persist` is SCHEDULER_PERSIST, which keeps the seen set after the crawl. Returns the files that the feeds write
-- to.
function operations.configure(op)
  config = call.config
  redis.call('DEL', key('slots'))
  for hostName, slot in pairs(op.slots) do
    redis.call('HSET', key('slots'), hostName, cjson.encode(slot))
  end
  if op.persist then state.persist = 1 end
  return redis.call('SMEMBERS', key('files'))
end

-- Records files that the crawl's feeds write to, so that a restarted worker does not overwrite them.
function operations.noteFiles(op)
  redis.call('SADD', key('files'), unpack(op.files))
end

function operations.notedFiles()
  return redis.call('SMEMBERS', key('files'))
end

-- Ends a lease without a result. Its request is queued again. With `op.problem`, which says why the spider cannot run
-- the request, it is kept in the list `aside` instead.
function operations.giveBack(op)
  local entry = cancelLease(caller, op.id)
  if not entry then return end
  if op.problem then
    addUnrunnable(entry, op.problem)
  else
    queueEntry(entry)
  end
end

-- Ends a lease whose worker process (a child of the caller under `--workers`) has crashed, and counts the crash against
-- its request. The request is queued again, unless it was running alone after earlier crashes. It is then kept out of
-- the queue, and listed in `reply.culprits`.
function operations.bury(op)
  local entry = cancelLease(caller, op.id)
  if not entry then return end
  local isLeaseOfRequest = entry.member ~= nil
  if isLeaseOfRequest then
    recordCrash(entry, reply.culprits)
  else
    -- This was the lease to run the start requests. Without `state.seeding`, the next worker that asks gets a new one.
    removeField('seeding')
  end
end

-- Asks for a permit for a download that does not come from the queue. `reply.granted` has its id once it is granted.
function operations.acquire(op)
  local host = editHost(op.host)
  table.insert(host.waiters, { worker = caller, id = op.id })
end

-- Asks to send under a permit now. Returns 0, the milliseconds to wait first, or PERMIT_REVOKED of hosts.lua.
-- `op.jitter` is a random factor for the host's next delay.
function operations.claimSend(op)
  return claimSend(caller, op.id, op.host, op.jitter)
end

-- Frees a permit. `op.answered` says that the host sent any response under it, and `op.served` that the response showed
-- the host to be up, unlike a 503 for example.
function operations.release(op)
  freePermit(caller, op.id, op.answered, op.served)
end

-- Changes the record by which workers agree on whether a host is down, and returns it. `replaced` says that the change
-- of the host's outage was applied. If a probe (a test request) is then due at once, another worker is woken to send
-- it.
function operations.health(op)
  local update = updateHealth(op.host, op.change)
  update.hasPeers = countOtherWorkers(now - MAX_SILENCE_MS) > 0
  local isProbeDue = update.replaced and update.outage and update.outage.probeAt <= now
  -- The caller has not stood back from any work, so the woken worker needs no head start.
  local hasCallerYielded = false
  if isProbeDue then wakeOneWorker(hasCallerYielded) end
  return update
end

-- Reads or changes the record of one place in the session pool.
function operations.session(op)
  return updateSession(op.index, op.change)
end

-- Pauses a host for `op.ms` milliseconds, unless it is already paused for longer.
function operations.pause(op)
  local host = editHost(op.host)
  host.pausedUntil = math.max(host.pausedUntil, now + op.ms)
end

-- Sets a host's `delay`, `floor` (its minimum delay) or `concurrency`.
function operations.limit(op)
  local host = editHost(op.host)
  host[op.name] = op.value
end

-- Redis keeps each batch of items that it hands to a worker until that worker's feeds have written it, in case the
-- worker dies. This deletes such batches. Each is named by the number of the call whose reply delivered it.
function operations.confirm(op)
  for _, callNumber in ipairs(op.batches) do
    redis.call('HDEL', key('writing'), ownedId(caller, callNumber))
  end
end
