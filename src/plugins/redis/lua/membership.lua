-- Part of the script `sync`: how the caller joins the crawl, stays in it and leaves it, and what happens to workers
-- that stop calling. A worker that has not called for MAX_SILENCE_MS is silent, and loses its permits (its concurrency
-- slots of hosts). After `call.timeout` it is taken for dead, and also loses its leases (the requests that it is
-- working on).
-- Defines: reply, previousCall, isJoining, join, recordHeartbeat, removeDeadWorkers, revokePermitsOfSilentWorkers,
--   leave.
-- Needs: basics.lua, state.lua, audit.lua, hosts.lua, health.lua, archive.lua, workers.lua, ending.lua, pages.lua.
--
-- `caller` is the calling worker's name, and `call` is its call, whose fields protocol.ts documents. Each worker
-- numbers its calls, so a gap in the numbers shows that Redis has lost some. `state` is the crawl's hash as a table
-- (see state.lua). To refuse is to end the script with an error for the user.

-- The Reply of protocol.ts, which this part and the following ones fill in. `culprits` lists the requests that this
-- call has dead-lettered because they keep killing workers.
local reply = { results = {}, culprits = {} }
local previousCall = lastCallOf(caller)
local isJoining = call.number == 1

-- Records, and returns, whether the crawl that begins with this call finds fingerprints in its duplicate filter.
local function noteLeftoverFilter()
  local hasLeftover = countFilterKeys() > 0
  state.leftoverFilter = hasLeftover and 1 or nil
  return hasLeftover
end

local function refuseIfFilterKindDiffers()
  local crawlUsesBloom = config.bloom ~= nil
  local callerUsesBloom = call.config.bloom ~= nil
  if crawlUsesBloom == callerUsesBloom then return end
  refuse('the crawl in ' .. crawlKey .. (crawlUsesBloom and ' uses' or ' does not use')
    .. ' a Bloom filter, so every worker must do the same. Change DUPEFILTER_CLASS, or flush the crawl')
end

-- Handles a worker's first call. Returns false, and changes nothing, if the worker has come only to retry dead letters
-- and there is no crawl to continue.
local function join()
  local otherWorkers = countOtherWorkers()
  if call.flush and otherWorkers > 0 and not findLoss() then
    refuse('SCHEDULER_FLUSH_ON_START would clear a crawl that ' .. otherWorkers
      .. ' other workers are working on. Start without it')
  end
  -- A finished crawl is still there if its last worker was killed before it could end the crawl.
  local startsAnew = call.flush or (state.over and isFinished() and isLastWorker())
  if call.retry and (startsAnew or not crawlExisted or state.ended) then return false end
  if not startsAnew then refuseIfFilterKindDiffers() end
  if not crawlExisted and not call.flush then reply.leftoverFilter = noteLeftoverFilter() end

  if call.flush then
    clearCrawl('flushed')
  elseif startsAnew then
    endCrawl()
  end
  -- The archive has the failed work of the last finished crawl, which a new crawl supersedes.
  if startsAnew or not crawlExisted then dropArchive() end
  -- A new run of a crawl whose keys were kept may overwrite the feeds of the last run.
  if state.ended and redis.call('EXISTS', key('aside'), key('outbox')) == 0 then redis.call('DEL', key('files')) end
  -- Users delete the duplicate filter of such a crawl to have its pages fetched again, so they must count again too.
  if state.ended and countFilterKeys() == 0 then clearPages() end
  removeField('ended')
  -- The start requests threw in an earlier run, so this worker may run them again.
  if state.seeding == 'failed' then removeField('seeding') end
  local isOnlyLiveWorker = countOtherWorkers(now - MAX_SILENCE_MS) == 0
  endOutages(isOnlyLiveWorker)
  return true
end

-- Sets `reply.rolledBack` if Redis has kept the crawl but has lost the caller's latest calls, as after a failover.
local function checkRollback()
  local lastKeptNumber = previousCall and previousCall.number or 0
  if lastKeptNumber == call.number - 1 then return end
  -- The call by which a worker leaves deletes the record of its calls. If that call is sent again after a lost reply,
  -- the missing record is therefore no loss.
  if call.leave and not previousCall then return end
  reply.rolledBack = true
  -- `irreplaceable` is the caller's latest call whose work would not simply be done again.
  if call.irreplaceable and call.irreplaceable.number > lastKeptNumber then
    state.incomplete = 'Redis lost its latest writes, and ' .. call.irreplaceable.reason
  end
end

-- Records that Redis has lost the whole crawl, and whether starting it again makes up for that.
local function restartAfterLoss()
  reply.rejoined = 'emptied'
  if not crawlExisted then noteLeftoverFilter() end
  -- `restartGap` is the caller's reason why running the start requests again would not restore everything.
  if call.restartGap then
    state.incomplete = 'Redis lost its data, and ' .. call.restartGap
  elseif state.leftoverFilter then
    state.incomplete = 'Redis lost the crawl but kept its seen set, so the lost pages are skipped. Clear the crawl'
      .. ' with `tscrapy redis flush`, and run it again'
  end
end

-- Takes the caller in again, with no leases or permits, after it was taken for dead or Redis has lost some of its
-- calls.
local function rejoin()
  -- clearCrawl leaves this notice when it removes a crawl on purpose.
  local notice = redis.call('GET', key('call', caller))
  if notice == 'flushed' and not crawlExisted then
    redis.call('ZREM', key('workers'), caller)
    redis.call('DEL', key('call', caller))
    refuse('the crawl was flushed before this worker had finished it. Run the command again to begin a new crawl')
  end
  redis.call('DEL', key('call', caller))
  -- `false` says that the worker has not died, so no crash is counted against its requests.
  removeWorker(caller, false)
  redis.call('ZADD', key('workers'), now + call.timeout, caller)

  -- The last worker clears the crawl when it leaves, and sends that call again if the reply is lost.
  local wasEndedOnPurpose = notice or (call.leave and call.wasFinished)
  if state.id == call.crawlId then
    reply.rejoined = 'lost'
    checkRollback()
  elseif not wasEndedOnPurpose then
    restartAfterLoss()
  elseif crawlExisted then
    -- A new crawl has begun since, and the caller continues in that one.
    reply.rejoined = 'lost'
  else
    -- The crawl has finished without the caller, which must not begin a new one by running the start requests.
    reply.rejoined = 'ended'
    state.seeding = 'done'
  end
end

-- Gives all workers more time after a while in which none has called, since Redis itself was probably unreachable. A
-- caller that is joining may instead have found a crawl whose workers have all died, so it allows only the time that
-- live workers need to call again.
local function extendAllDeadlines()
  local graceMs = isJoining and math.min(call.timeout, MAX_SILENCE_MS) or call.timeout
  local deadline = now + graceMs
  for _, worker in ipairs(redis.call('ZRANGEBYSCORE', key('workers'), '-inf', deadline)) do
    redis.call('ZADD', key('workers'), deadline, worker)
  end
end

-- Renews the caller's deadline, and has it rejoin if Redis's record of it does not match its call.
local function recordHeartbeat()
  local wasListed = redis.call('ZSCORE', key('workers'), caller)
  -- The first write must be one that a Redis out of memory refuses, so that the call then changes nothing.
  redis.call('ZADD', key('workers'), now + call.timeout, caller)
  local msSinceAnyCall = now - (state.lastCall or now)
  if msSinceAnyCall > call.timeout / 3 then extendAllDeadlines() end
  -- For a while after an outage of Redis, isLastWorker allows for workers that are still reconnecting.
  if msSinceAnyCall > MAX_SILENCE_MS then state.backSince = now end
  state.lastCall = now

  local isInSequence = wasListed and previousCall and previousCall.number == call.number - 1
  if not isJoining and not isInSequence then rejoin() end
  -- By this id, a worker distinguishes its own crawl from one that another worker has begun after a loss.
  state.id = state.id or ownedId(caller, call.number)
end

-- Removes the workers whose deadline has passed, and queues their requests again.
local function removeDeadWorkers()
  for _, worker in ipairs(redis.call('ZRANGEBYSCORE', key('workers'), '-inf', '(' .. now)) do
    local poisonRequests = removeWorker(worker, true)
    for _, data in ipairs(poisonRequests) do
      table.insert(reply.culprits, data)
    end
    reply.buried = (reply.buried or 0) + 1
  end
end

-- A worker whose event loop is blocked keeps its leases until its deadline, but it must not occupy the slots of hosts
-- that the other workers need.
local function revokePermitsOfSilentWorkers()
  local silentSince = now - MAX_SILENCE_MS
  for _, worker in ipairs(redis.call('ZRANGEBYSCORE', key('workers'), '-inf', silentSince + call.timeout)) do
    local lastCall = lastCallOf(worker)
    if lastCall and lastCall.heard < silentSince then
      for _, id in ipairs(redis.call('HKEYS', key('permits', worker))) do
        freePermit(worker, id, false)
      end
    end
  end
end

-- Handles a worker's last call. The last worker of a finished crawl ends it. Returns whether its keys were removed.
local function leave()
  removeWorker(caller, false)
  saveHosts()
  redis.call('HDEL', key('calls'), caller)
  reply.unwritten = redis.call('LLEN', key('outbox'))
  if not call.leave.finished or not isFinished() then return false end
  -- Other workers may still be there. `over` says that the crawl is finished, unless more is queued.
  state.over = 1
  if not isLastWorker() then return false end
  local wasCleared = endCrawl()
  -- Without an archive, the dead letters are gone with the crawl.
  if wasCleared and call.failedExpires == 0 then reply.deadLetters.failed = 0 end
  return wasCleared
end
