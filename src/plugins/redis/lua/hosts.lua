-- Shared part: the limits of hosts, their permits, and the order in which hosts are served.
-- Defines: hasNewTimer, getHost, editHost, clearHostCache, hasDelay, grantPermit, freePermit, claimSend, saveHosts,
--   nextReadyHost.
-- Needs: state.lua.
--
-- A permit is one of a host's concurrency slots. The hash `permits:<worker>` has the permits that a worker holds.
-- A host that has requests is in the sorted set `ready` if it can be served now, and in `resting` while its delay or
-- pause runs. It is in neither while all its slots are taken, or while it has an outage.
--
-- The hash `hosts` has a JSON record of each host, with times in milliseconds:
--   active, unsent        how many permits are held, and how many of those have not been used to send yet
--   answered              whether the host has ever sent a response
--   concurrency, delay    present only if they were set for this host while the crawl was running
--   floor                 the Crawl-delay, which jitter does not undercut
--   lastSend, jitter      when the last request was sent, and the factor on the delay that follows it
--   pausedUntil           the end of a pause
--   rampLimit             the most permits while the host recovers from an outage
--   turn                  orders the hosts by when they were last served
--   waiters               the { worker, id } of each direct download (made outside the queue) that waits for a permit
--   listedAs, restsUntil  the host's member in `ready`, and its score in `resting`
--   hasQueue              whether the key `queue:<host>` should exist
-- health.lua adds the fields of outages.

-- A member of `ready` is 6 digits of `active`, 15 digits of `turn`, and the host's name from this position on.
local READY_NAME_POSITION = 22
-- What claimSend returns for a permit that has been taken back.
local PERMIT_REVOKED = -1

-- The records that this call has read, and the names of those that saveHosts must write, as a list and as a set.
local hostCache = {}
local changedHosts = {}
local isHostChanged = {}
-- Whether this call has set a time at which work becomes ready, of which waiting workers know nothing yet.
local hasNewTimer = false

local function clearHostCache()
  hostCache = {}
  changedHosts = {}
  isHostChanged = {}
end

local function loadHost(name)
  local stored = redis.call('HGET', key('hosts'), name)
  local storedSlot = config.hasSlots and redis.call('HGET', key('slots'), name)
  local host
  if stored then
    host = cjson.decode(stored)
    local shouldHaveQueue = host.hasQueue or host.listedAs or host.restsUntil
    if shouldHaveQueue and redis.call('EXISTS', key('queue', name)) == 0 then
      refuseDamaged('the key ' .. key('queue', name))
    end
  else
    local turn = increment('turns')
    host = { active = 0, unsent = 0, turn = turn, lastSend = 0, jitter = 1, floor = 0, pausedUntil = 0, waiters = {} }
    -- A flush of a crawl that has lost `hosts` cannot find the queues, so an old queue may still be there.
    redis.call('UNLINK', key('queue', name))
  end
  -- A limit is looked up in the host's record, then in its DOWNLOAD_SLOTS entry, and then in the settings.
  local slot = storedSlot and cjson.decode(storedSlot) or {}
  setmetatable(slot, { __index = config.limits })
  setmetatable(host, { __index = slot })
  return host
end

-- Returns a host's record for reading. Refuses the call if Redis has lost the host's queue.
local function getHost(name)
  if not hostCache[name] then hostCache[name] = loadHost(name) end
  return hostCache[name]
end

-- Returns a host's record for changing. saveHosts then stores the record, and updates `ready` and `resting`.
local function editHost(name)
  if not isHostChanged[name] then table.insert(changedHosts, name) end
  isHostChanged[name] = true
  return getHost(name)
end

local function hasDelay(host)
  return host.delay + host.floor > 0
end

local function hasCapacity(host)
  -- Until a host has answered, nothing is known of its robots.txt or of whether it is up, so it gets one permit.
  if not host.answered then return host.active < 1 end
  return host.active < math.min(host.concurrency, host.rampLimit or math.huge)
end

-- Returns when the host's pause and delay allow the next send.
local function readyAt(host)
  local delayEndsAt = 0
  if hasDelay(host) then
    local gap = math.ceil(math.max(host.delay * host.jitter, host.floor))
    -- `lastSend` was rounded down to a whole millisecond, so one is added.
    delayEndsAt = host.lastSend + gap + 1
  end
  return math.max(host.pausedUntil, delayEndsAt)
end

-- Gives a worker the permit `id` for a host. With `isSent`, the send is recorded at once, without claimSend.
local function grantPermit(worker, id, name, isSent)
  local host = editHost(name)
  host.active = host.active + 1
  increment('permits')
  if isSent then
    host.lastSend = now
  else
    host.unsent = host.unsent + 1
  end
  redis.call('HSET', key('permits', worker), id, cmsgpack.pack({ host = name, sent = isSent }))
end

local function getPermit(worker, id)
  local stored = redis.call('HGET', key('permits', worker), id)
  return stored and cmsgpack.unpack(stored)
end

-- Ends a permit. `answered` says that the host sent a response, and `served` that this was no sign of an outage.
local function freePermit(worker, id, answered, served)
  local permit = getPermit(worker, id)
  if not permit then return end
  redis.call('HDEL', key('permits', worker), id)
  state.permits = state.permits - 1
  local host = editHost(permit.host)
  host.active = host.active - 1
  if not permit.sent then host.unsent = host.unsent - 1 end
  host.answered = host.answered or answered
  if not served then return end

  host.failures = nil
  if host.rampLimit and host.rampLimit < host.concurrency then
    host.rampLimit = host.rampLimit + 1
  else
    host.rampLimit = nil
  end
end

-- Records a send to the host and returns 0, or returns the milliseconds to wait first, or PERMIT_REVOKED.
-- The permit may be for another host, if a direct download has borrowed it.
local function claimSend(worker, id, name, jitter)
  local permit = getPermit(worker, id)
  if not permit then return PERMIT_REVOKED end
  local host = editHost(name)
  if readyAt(host) > now then return readyAt(host) - now end
  host.lastSend = now
  host.jitter = host.randomize and jitter or 1
  if permit.host == name and not permit.sent then
    host.unsent = host.unsent - 1
    redis.call('HSET', key('permits', worker), id, cmsgpack.pack({ host = name, sent = true }))
  end
  return 0
end

-- Gives free slots to direct downloads, which go ahead of the queue. A worker finds them in its list `granted`.
local function serveWaiters(name, host)
  while #host.waiters > 0 and hasCapacity(host) do
    local waiter = table.remove(host.waiters, 1)
    local isWorkerPresent = redis.call('ZSCORE', key('workers'), waiter.worker)
    if isWorkerPresent and not getPermit(waiter.worker, waiter.id) then
      grantPermit(waiter.worker, waiter.id, name, false)
      redis.call('RPUSH', key('granted', waiter.worker), waiter.id)
      increment('granted')
      wakeWorker(waiter.worker)
    end
  end
end

-- Puts a host into `ready`, into `resting` or into neither, as its record and its queue now require.
local function scheduleHost(name, host)
  local previousRestsUntil = host.restsUntil
  if host.listedAs then redis.call('ZREM', key('ready'), host.listedAs) end
  if host.restsUntil then redis.call('ZREM', key('resting'), name) end
  host.listedAs = nil
  host.restsUntil = nil
  if host.outage or not hasCapacity(host) then return end
  -- With a delay, the time of the next send is not known until the last permit has been used.
  if host.unsent > 0 and hasDelay(host) then return end
  local firstRequestScore = redis.call('ZRANGE', key('queue', name), 0, 0, 'WITHSCORES')[2]
  if not firstRequestScore then return end

  if readyAt(host) > now then
    host.restsUntil = readyAt(host)
    if host.restsUntil ~= previousRestsUntil then hasNewTimer = true end
    redis.call('ZADD', key('resting'), host.restsUntil, name)
  else
    -- Members with equal scores sort as text: first by the fewest downloads, and then by the longest wait.
    host.listedAs = string.format('%06d%015.0f', host.active, host.turn) .. name
    redis.call('ZADD', key('ready'), firstRequestScore, host.listedAs)
  end
end

-- Schedules and stores every host that editHost has returned since the last call of this function.
local function saveHosts()
  for _, name in ipairs(changedHosts) do
    local host = hostCache[name]
    serveWaiters(name, host)
    scheduleHost(name, host)
    host.hasQueue = host.listedAs ~= nil or redis.call('EXISTS', key('queue', name)) == 1
    redis.call('HSET', key('hosts'), name, cjson.encode(host))
  end
  changedHosts = {}
  isHostChanged = {}
end

-- Returns the name of the host to serve now, or nil if none is ready.
local function nextReadyHost()
  saveHosts()
  local member = redis.call('ZRANGE', key('ready'), 0, 0)[1]
  if not member then return nil end
  local name = member:sub(READY_NAME_POSITION)
  -- Reading the host checks that its queue is still there.
  getHost(name)
  return name
end
