-- Part of the script `sync`: hands the caller what is ready: requests, items for its feeds, and the cookies of other
-- workers. A request is leased, which means lent until its output is committed, and comes with a permit, one of its
-- host's concurrency slots. The seed lease is the right to run the start requests.
-- Defines: leaseRequests, leaseSeeding, leaseItems, exchangeCookies, wakeOneWorker.
-- Needs: basics.lua, state.lua, hosts.lua, queue.lua, workers.lua, sessions.lua.
--
-- Workers share the work fairly. The sorted set `hungry` scores each worker that waits for work by how many permits it
-- holds. The caller stops leasing, or yields, when it holds more permits than one of those. It then wakes that worker.
-- If the woken worker holds no permit, it is recorded as `state.awaited`, and work is kept for it for a moment.
--
-- From state.lua come `key`, which returns the name of one of the crawl's keys, and `state`, the crawl's hash as a
-- table. `call` is the calling worker's call, and `caller` its name. An entry is a queued request with its host and its
-- position (see queue.lua). The list `outbox` has the items that wait for a feed.

-- For how long work is kept for `state.awaited`. It equals YIELD_MS in request-queue.ts.
local HEAD_START_MS = 50

-- Returns the fewest permits that any other worker holds while it waits for work.
local function fewestPermitsOfWaitingWorkers()
  if state.awaited then return 0 end
  local firstTwo = redis.call('ZRANGE', key('hungry'), 0, 1, 'WITHSCORES')
  local scoreIndex = firstTwo[1] == caller and 4 or 2
  return tonumber(firstTwo[scoreIndex]) or math.huge
end

-- Leases a queue entry to the caller, with a permit for its host. Returns a GrantedLease of protocol.ts.
local function leaseEntry(entry, id)
  redis.call('ZREM', key('queue', entry.host), entry.member)
  redis.call('HSET', key('leases', caller), id, cmsgpack.pack(entry))
  adjustQueued(entry, -1)
  increment('leased')
  local host = editHost(entry.host)
  host.turn = increment('turns')
  -- If the host has no delay, the worker need not call claimSend before it sends. Until the host has answered, nothing
  -- is known of its Crawl-delay.
  local maySendAtOnce = host.answered == true and not hasDelay(host)
  grantPermit(caller, id, entry.host, maySendAtOnce)
  local data = requestDataOf(entry)
  return { id = id, host = entry.host, data = data, cleared = maySendAtOnce, alone = mustRunAlone(entry) }
end

-- Leases up to `limit` requests. Returns the leases, and why there are no more:
--   'full'     the limit is reached
--   'starved'  no host is ready
--   'yielded'  the rest is left to another worker
--   'alone'    a request may be what kills workers, so it must run with no other in the same worker
local function leaseRequests(limit)
  if state.awaited == caller or now >= (state.awaitedUntil or 0) then
    removeField('awaited')
    removeField('awaitedUntil')
  end
  local leases = {}
  local heldPermits = redis.call('HLEN', key('permits', caller))
  local fewestOfOthers = fewestPermitsOfWaitingWorkers()
  while #leases < limit do
    local hostName = nextReadyHost()
    if not hostName then return leases, 'starved' end
    if heldPermits + #leases > fewestOfOthers then return leases, 'yielded' end
    local entry = firstEntryOf(hostName)
    local isAlone = mustRunAlone(entry)
    if isAlone and redis.call('EXISTS', key('leases', caller)) == 1 then return leases, 'alone' end
    local id = call.number .. '.' .. #leases
    table.insert(leases, leaseEntry(entry, id))
    if isAlone then return leases, 'alone' end
  end
  return leases, 'full'
end

-- Gives the caller the seed lease, and returns its id, if no worker has run the start requests or is running them.
local function leaseSeeding()
  if state.seeding then return nil end
  state.seeding = ownedId(caller, call.number)
  return tostring(call.number)
end

-- Returns items from the outbox. They stay in the hash `writing` until the caller confirms that its feeds contain them.
local function leaseItems()
  local items = popFromHead(key('outbox'), MAX_BACKGROUND_STEPS)
  if #items > 0 then redis.call('HSET', key('writing'), ownedId(caller, call.number), cmsgpack.pack(items)) end
  return items
end

-- Stores the caller's cookie changes, each under a new version, and returns all changes after `knownVersion`.
local function exchangeCookies(knownVersion)
  for _, cookie in ipairs(call.cookies) do
    local version = increment('cookieVersion')
    redis.call('HSET', key('cookies'), cookie.key, cookie.change)
    redis.call('ZADD', key('cookie-versions'), version, cookie.key)
    indexSessionCookie(cookie.key)
  end
  local changes = {}
  if knownVersion == state.cookieVersion then return changes end
  for index, cookieKey in ipairs(redis.call('ZRANGEBYSCORE', key('cookie-versions'), knownVersion + 1, '+inf')) do
    changes[index] = redis.call('HGET', key('cookies'), cookieKey)
  end
  return changes
end

-- Wakes the waiting worker that holds the fewest permits. If that worker leaves work behind, its call wakes the next.
local function wakeOneWorker(hasCallerYielded)
  local firstTwo = redis.call('ZRANGE', key('hungry'), 0, 1)
  local other = firstTwo[firstTwo[1] == caller and 2 or 1]
  if not other then return end
  -- Waking takes the worker out of `hungry`. Without a head start, the caller would ask again first and take the work.
  if hasCallerYielded and not state.awaited and redis.call('EXISTS', key('permits', other)) == 0 then
    state.awaited = other
    state.awaitedUntil = now + HEAD_START_MS
  end
  wakeWorker(other)
end
