-- Script: one call of one worker. It applies all the worker's changes since its last call atomically, hands it new
-- work, and returns the state of the crawl. Every call is also the worker's heartbeat.
--
-- KEYS[1]    the crawl's hash, whose name is the prefix of its other keys (see state.lua)
-- KEYS[2]    the seen set
-- KEYS[3]    the Bloom filter's hash
-- KEYS[4..]  keys to which operations refer by index: lists to push to, and the claims of inbox.lua
-- ARGV[1]    JSON with the CallFields and the CallRequest (`limit` or `leave`) of protocol.ts, and:
--              worker   the caller's name
--              number   the number of this call, from 1
--              timeout  after how many milliseconds without a call the caller is taken for dead
--              ops      the operations to apply, in order (see operations.lua)
--              lists    the indexes in KEYS of the lists that the operations push to
-- ARGV[2..]  values to which operations refer by index
-- Returns    a Reply of protocol.ts, as JSON
--
-- This is the script's body. Its functions come from the parts that scripts.ts joins before it. `call` is ARGV[1]
-- decoded, `caller` the worker's name, `state` the crawl's hash as a table, and `reply` the Reply that is being built.
-- A permit is one of a host's concurrency slots. Seeding means running the start requests, which one worker does.
-- `backlog` has large output that is committed but not yet applied, and `outbox` has the items that wait for a feed.

-- Leases (lends) to the caller as many requests as it has asked for, and records in the sorted set `hungry` whether it
-- now waits for work.
local function handOutWork()
  reply.receipt = processBacklog()
  promoteDueWork()
  local stopReason
  if call.limit then
    reply.seeding = leaseSeeding()
    reply.leases, stopReason = leaseRequests(call.limit)
    -- The caller has reached its limit, or must run a suspected request alone, so it waits for no more.
    if stopReason == 'full' or stopReason == 'alone' then redis.call('ZREM', key('hungry'), caller) end
  end
  saveHosts()

  -- 'yielded' means that ready requests were left to a less busy worker, and 'starved' that none was ready.
  reply.yielded = stopReason == 'yielded'
  local gotTooFew = stopReason == 'starved' or reply.yielded
  reply.hungry = gotTooFew or redis.call('ZSCORE', key('hungry'), caller) ~= false
  if reply.hungry then
    local heldPermits = redis.call('HLEN', key('permits', caller))
    redis.call('ZADD', key('hungry'), heldPermits, caller)
  end

  reply.granted = popFromHead(key('granted', caller), MAX_BACKGROUND_STEPS)
  state.granted = state.granted - #reply.granted
  if call.wantsItems then reply.items = leaseItems() end
  reply.unseeded = not state.seeding
  reply.chores = redis.call('EXISTS', key('backlog')) == 1 or (call.feeds and redis.call('EXISTS', key('outbox')) == 1)
end

-- Fills in the fields that every reply has, even one to a call that ends the crawl.
local function reportLossesAndFailures()
  reply.crawlId = state.id
  reply.fed = state.fed ~= nil
  reply.committed = committed
  reply.incomplete = state.incomplete
  reply.filterLosses = state.filterLosses or 0
  reply.deadLetters = { failed = redis.call('LLEN', key('failed')), setAside = redis.call('LLEN', key('aside')) }
end

local function reportProgress()
  reply.ready = redis.call('EXISTS', key('ready')) == 1
  reply.readyIn = nextTimerInMs()
  reply.finished = isFinished()
  reply.passedCapacity = exceededCapacity(dupeFilter)
  reply.outages = summarizeOutages()
  reply.idle = reply.finished or isIdle(reply.outages)
  reply.queued = state.queued
  reply.queuedSeeds = state.queuedSeeds
  reply.cookieVersion = state.cookieVersion
  reply.keptUnder = state.keptUnder
  reply.anySucceeded = state.succeeded ~= nil
end

-- Wakes all waiting workers if this call may have ended the work, and one of them if the caller leaves work behind.
local function wakeOtherWorkers()
  local hasUnclaimedWork = reply.ready or hasNewTimer or not state.seeding
  if reply.idle and #call.ops > 0 then
    for _, worker in ipairs(redis.call('ZRANGE', key('hungry'), 0, -1)) do
      wakeWorker(worker)
    end
  elseif reply.yielded or (hasUnclaimedWork and not reply.hungry) then
    wakeOneWorker(reply.yielded)
  end
end

-- A worker makes one call at a time, and sends it again if the reply is lost. Such a repeat gets the first reply.
if previousCall and previousCall.number >= call.number then return previousCall.reply end

-- A crawl of which Redis has lost a key is refused, unless the caller is about to clear it.
local isFlushing = isJoining and call.flush
if not isFlushing then refuseIfDamaged() end
noteFilterLoss()
if isJoining then
  local hasJoined = join()
  -- The worker has come only to retry failed work, and there is no crawl.
  if not hasJoined then return cjson.encode({ absent = true }) end
end
recordHeartbeat()
watchItemLists(call.lists)
removeDeadWorkers()
revokePermitsOfSilentWorkers()

if call.succeeded then state.succeeded = 1 end
-- A worker that has rejoined gets all cookies, since the version that it knows may be that of a lost crawl.
reply.cookies = exchangeCookies(reply.rejoined and 0 or call.cookieVersion)
for index, op in ipairs(call.ops) do
  -- A nil would leave a hole in the list.
  reply.results[index] = operations[op.op](op) or false
end
if not call.leave then handOutWork() end
checkCounters()

reportLossesAndFailures()
if call.leave then
  local wasCleared = leave()
  if wasCleared then return cjson.encode(reply) end
end
reportProgress()
wakeOtherWorkers()

local replyJson = cjson.encode(reply)
if not call.leave then
  redis.call('HSET', key('calls'), caller, cmsgpack.pack({ number = call.number, heard = now, reply = replyJson }))
end
state.config = cjson.encode(config)
saveCrawl()
return replyJson
