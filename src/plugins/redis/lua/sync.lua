-- One call of one worker: all its changes since the last, applied atomically, and then all that it needs to know.
-- A worker numbers its calls and makes one at a time, so a call that comes twice gets its first reply again.
local last = lastCallOf(worker)
if last and last.number >= call.number then return last.reply end

local reply = { results = {}, culprits = {} }
local joining = call.number == 1

-- Records, and returns, whether the crawl that begins with this call finds fingerprints in its duplicate filter.
local function noteLeftoverFilter()
  state.leftoverFilter = countFilterKeys() > 0 and 1 or nil
  return state.leftoverFilter ~= nil
end

-- Returns false, and changes nothing, if the worker has come only for a retry and there is no crawl to go on with.
local function join()
  local others = countOthers()
  if call.flush and others > 0 and not findLoss() then
    refuse('SCHEDULER_FLUSH_ON_START would clear a crawl that ' .. others .. ' other workers are working on. Start without it')
  end
  local fresh = call.flush or (state.over and isFinished() and isLastWorker())
  if call.retry and (fresh or kind == 'none' or state.ended) then return false end
  if not fresh and (config.bloom == nil) ~= (call.config.bloom == nil) then
    refuse('the crawl in ' .. base .. (config.bloom and ' uses' or ' does not use')
      .. ' a Bloom filter, so every worker must do the same. Change DUPEFILTER_CLASS, or flush the crawl')
  end
  if kind == 'none' and not call.flush then reply.leftoverFilter = noteLeftoverFilter() end
  if call.flush then clearCrawl('flushed') elseif fresh then endCrawl() end
  if fresh or kind == 'none' then dropArchive() end
  -- A new run of a crawl whose keys were kept may overwrite the feeds of the last run.
  if state.ended and redis.call('EXISTS', key('aside'), key('outbox')) == 0 then redis.call('DEL', key('files')) end
  unset('ended')
  if state.seeding == 'failed' then unset('seeding') end
  forgetOutages(countOthers(now - SILENCE) == 0)
  return true
end

-- Reports that Redis has kept the crawl but lost this worker's latest calls, if it has.
local function checkRollback()
  local lastKept = last and last.number or 0
  -- A goodbye removes the worker's last call, and is sent again if its reply is lost.
  if lastKept == call.number - 1 or (call.leave and not last) then return end
  reply.rolledBack = true
  if call.irreplaceable and call.irreplaceable.number > lastKept then
    state.incomplete = 'Redis lost its latest writes, and ' .. call.irreplaceable.reason
  end
end

-- The worker was taken for dead, or Redis has lost some of its calls. Either way, both sides start from holding nothing.
local function rejoin()
  local notice = redis.call('GET', key('call', worker))
  if notice == 'flushed' and kind == 'none' then
    redis.call('ZREM', key('workers'), worker)
    redis.call('DEL', key('call', worker))
    refuse('the crawl was flushed before this worker had finished it. Run the command again to begin a new crawl')
  end
  redis.call('DEL', key('call', worker))
  dismiss(worker, false)
  redis.call('ZADD', key('workers'), now + call.timeout, worker)
  -- The last worker's goodbye clears the crawl, and is sent again if its reply is lost.
  local endedOnPurpose = notice or (call.leave and call.wasFinished)
  if state.id == call.crawlId or (endedOnPurpose and kind ~= 'none') then
    reply.rejoined = 'lost'
    if state.id == call.crawlId then checkRollback() end
  elseif endedOnPurpose then
    reply.rejoined = 'ended'
    state.seeding = 'done'
  else
    reply.rejoined = 'emptied'
    if kind == 'none' then noteLeftoverFilter() end
    if call.restartGap then
      state.incomplete = 'Redis lost its data, and ' .. call.restartGap
    elseif state.leftoverFilter then
      state.incomplete = 'Redis lost the crawl but kept its seen set, so the lost pages are skipped. Clear the crawl'
        .. ' with `tscrapy redis flush`, and run it again'
    end
  end
end

local function keepTime()
  local known = redis.call('ZSCORE', key('workers'), worker)
  -- The first write is one that a Redis out of memory refuses, so that the call then changes nothing.
  redis.call('ZADD', key('workers'), now + call.timeout, worker)
  -- After a silence of all, it was Redis that was away, and every worker gets its time anew. A newcomer may instead
  -- have found a crawl whose workers have all died, so it waits only as long as live ones need to come back.
  if now - (state.lastCall or now) > call.timeout / 3 then
    local deadline = now + (joining and math.min(call.timeout, SILENCE) or call.timeout)
    for _, other in ipairs(redis.call('ZRANGEBYSCORE', key('workers'), '-inf', deadline)) do
      redis.call('ZADD', key('workers'), deadline, other)
    end
  end
  if now - (state.lastCall or now) > SILENCE then state.backSince = now end
  state.lastCall = now
  if not joining and not (known and last and last.number == call.number - 1) then rejoin() end
  -- By its id, a worker tells its own crawl from one that another worker has begun after a loss.
  state.id = state.id or worker .. ' ' .. call.number
end

local function buryTheDead()
  for _, dead in ipairs(redis.call('ZRANGEBYSCORE', key('workers'), '-inf', '(' .. now)) do
    for _, data in ipairs(dismiss(dead, true)) do table.insert(reply.culprits, data) end
    reply.buried = (reply.buried or 0) + 1
  end
end

-- A worker whose event loop is blocked keeps its leases until its timeout, but must not keep hosts from the others.
local function revokePermitsOfSilentWorkers()
  for _, other in ipairs(redis.call('ZRANGEBYSCORE', key('workers'), '-inf', now + call.timeout - SILENCE)) do
    local lastCall = lastCallOf(other)
    if lastCall and lastCall.heard < now - SILENCE then
      for _, id in ipairs(redis.call('HKEYS', key('permits', other))) do free(other, id, false) end
    end
  end
end

local ops = { enqueue = commits.enqueue, stage = commits.stage, settle = commits.settle }

function ops.configure(op)
  config = call.config
  redis.call('DEL', key('slots'))
  for name, slot in pairs(op.slots) do redis.call('HSET', key('slots'), name, cjson.encode(slot)) end
  if op.persist then state.persist = 1 end
  return redis.call('SMEMBERS', key('files'))
end

function ops.noteFiles(op)
  redis.call('SADD', key('files'), unpack(op.files))
end

function ops.notedFiles()
  return redis.call('SMEMBERS', key('files'))
end

function ops.giveBack(op)
  local entry = takeBack(worker, op.id)
  if not entry then return end
  if op.problem then setAside(entry, op.problem) else requeue(entry) end
end

function ops.bury(op)
  local entry = takeBack(worker, op.id)
  if entry and entry.member then blame(entry, reply.culprits) elseif entry then unset('seeding') end
end

function ops.acquire(op)
  table.insert(edit(op.host).waiters, { worker = worker, id = op.id })
end

function ops.claimSend(op)
  return claimSend(worker, op.id, op.host, op.jitter)
end

function ops.release(op)
  free(worker, op.id, op.answered, op.served)
end

function ops.health(op)
  local update = updateHealth(op.host, op.change)
  update.hasPeers = countOthers(now - SILENCE) > 0
  if update.replaced and update.outage and update.outage.probeAt <= now then ringOne(false) end
  return update
end

function ops.pause(op)
  local host = edit(op.host)
  host.pausedUntil = math.max(host.pausedUntil, now + op.ms)
end

function ops.limit(op)
  edit(op.host)[op.name] = op.value
end

function ops.confirm(op)
  for _, number in ipairs(op.batches) do redis.call('HDEL', key('writing'), worker .. ' ' .. number) end
end

-- Says whether the crawl's keys are gone.
local function leave()
  dismiss(worker, false)
  placeHosts()
  redis.call('HDEL', key('calls'), worker)
  reply.unwritten = redis.call('LLEN', key('outbox'))
  if not (call.leave.finished and isFinished()) then return false end
  state.over = 1
  if not (isLastWorker() and endCrawl()) then return false end
  if call.failedExpires == 0 then reply.deadLetters.failed = 0 end
  return true
end

local function serve()
  reply.receipt = workOffBacklog()
  catchUp()
  local stop
  if call.limit then
    reply.seeding = leaseSeeding()
    reply.leases, stop = lease(call.limit)
    if stop == 'full' or stop == 'alone' then redis.call('ZREM', key('hungry'), worker) end
  end
  placeHosts()
  reply.hungry = stop == 'starved' or stop == 'yielded' or redis.call('ZSCORE', key('hungry'), worker) ~= false
  if reply.hungry then redis.call('ZADD', key('hungry'), redis.call('HLEN', key('permits', worker)), worker) end
  reply.yielded = stop == 'yielded'
  reply.granted = shift(key('granted', worker), CHORES)
  state.granted = state.granted - #reply.granted
  if call.wantsItems then reply.items = leaseItems() end
  reply.unseeded = not state.seeding
  reply.chores = redis.call('EXISTS', key('backlog')) == 1 or (call.feeds and redis.call('EXISTS', key('outbox')) == 1)
end

if not (joining and call.flush) then refuseIfDamaged() end
checkFilter()
if joining and not join() then return cjson.encode({ absent = true }) end
keepTime()
watchItemLists(call.lists)
buryTheDead()
revokePermitsOfSilentWorkers()
if call.succeeded then state.succeeded = 1 end
reply.cookies = exchangeCookies(reply.rejoined and 0 or call.cookieVersion)
for index, op in ipairs(call.ops) do reply.results[index] = ops[op.op](op) or false end
if not call.leave then serve() end
checkCounters()
reply.crawlId = state.id
reply.fed = state.fed ~= nil
reply.committed = committed
reply.incomplete = state.incomplete
reply.filterLosses = state.filterLosses or 0
reply.deadLetters = { failed = redis.call('LLEN', key('failed')), setAside = redis.call('LLEN', key('aside')) }
if call.leave and leave() then return cjson.encode(reply) end

reply.ready = redis.call('EXISTS', key('ready')) == 1
reply.readyIn, reply.finished, reply.passedCapacity = readyIn(), isFinished(), passedCapacity()
reply.outages = summarizeOutages()
reply.idle = reply.finished or isIdle(reply.outages)
reply.queued, reply.queuedSeeds = state.queued, state.queuedSeeds
reply.cookieVersion, reply.anySucceeded = state.cookieVersion, state.succeeded ~= nil

if reply.idle and #call.ops > 0 then
  for _, other in ipairs(redis.call('ZRANGE', key('hungry'), 0, -1)) do ring(other) end
elseif reply.yielded or (not reply.hungry and (reply.ready or timersMoved or not state.seeding)) then
  ringOne(reply.yielded)
end

local text = cjson.encode(reply)
if not call.leave then
  redis.call('HSET', key('calls'), worker, cmsgpack.pack({ number = call.number, heard = now, reply = text }))
end
state.config = cjson.encode(config)
saveCrawl()
return text
