-- Shared part: the limits of hosts, their permits, and the order in which hosts have their requests leased.
-- Defines: hasNewTimer, getHost, editHost, clearHostCache, hasDelay, grantPermit, freePermit, claimSend, saveHosts,
--   nextReadyHost.
-- Needs: state.lua.
--
-- A permit is one of a host's concurrency slots. A worker is granted one for each download, and frees it afterwards. It
-- calls claimSend just before it sends, so that the delay is measured between real sends. The hash `permits:<worker>`
-- has the permits that a worker holds.
--
-- A direct download is one that is made outside the queue, such as that of robots.txt. It waits for a permit of its
-- own, unless it is made within another download: then it borrows that download's permit, or the two could wait for
-- each other.
--
-- A host that has requests is in the sorted set `ready` if one of them can be leased (lent to a worker) now, and in
-- `resting` while its delay or pause runs. It is in neither while all its slots are taken, or while it has an outage
-- (is down).
--
-- The hash `hosts` has a JSON record of each host, with times in milliseconds:
--   active, unsent        how many permits are held, and how many of those have not been used to send yet
--   answered              whether the host has ever sent a response
--   concurrency, delay    present only if they were set for this host while the crawl was running
--   floor                 the minimum delay, from the Crawl-delay of robots.txt, which jitter does not undercut
--   lastSend, jitter      when the last request was sent, and the factor on the delay that follows it
--   pausedUntil           the end of a pause
--   rampLimit             the most permits while the host recovers from an outage
--   turn                  orders the hosts by when one of their requests was last leased
--   waiters               the { worker, id } of each direct download that waits for a permit
--   listedAs, restsUntil  the host's member in `ready`, and its score in `resting`
--   hasQueue              whether the key `queue:<host>` should exist
-- health.lua adds `outage`, `outageVersion` and `failures`. `randomize`, which says whether the delay has jitter, is
-- not stored but inherited from the settings (see loadHost).
--
-- From state.lua come `key`, which returns the name of one of the crawl's keys, and `state`, the crawl's hash as a
-- table. `increment` raises a counter in `state`, `config` has the crawl's settings, and `refuseDamaged` ends the
-- script because Redis has lost a key.

-- A member of `ready` is 6 digits of `active`, 15 digits of `turn`, and the host's name from this position on.
local READY_NAME_POSITION = 22
-- What claimSend returns for a permit that the worker no longer has. membership.lua takes back the permits of a worker
-- that has stopped calling.
local PERMIT_REVOKED = -1

-- The records that this call has read, and the names of those that saveHosts must write, as a list and as a set.
local hostCache = {}
local changedHosts = {}
local isHostChanged = {}
-- Whether this call has made a host rest or has postponed a request. Waiting workers have no timer for the time at
-- which that work becomes ready, so sync.lua may have to wake one.
local hasNewTimer = false

local function clearHostCache()
  hostCache = {}
  changedHosts = {}
  isHostChanged = {}
end

local function loadHost(name)
  local stored = redis.call('HGET', key('hosts'), name)
  -- The hash `slots` has the entries of the setting DOWNLOAD_SLOTS, which override the limits of single hosts.
  local storedOverrides = config.hasSlots and redis.call('HGET', key('slots'), name)
  local host
  if stored then
    host = cjson.decode(stored)
    -- A record that an older tscrapy has written lacks `hasQueue`, and the other two fields then show the queue.
    local shouldHaveQueue = host.hasQueue or host.listedAs or host.restsUntil
    if shouldHaveQueue and redis.call('EXISTS', key('queue', name)) == 0 then
      refuseDamaged('the key ' .. key('queue', name))
    end
  else
    local turn = increment('turns')
    host = { active = 0, unsent = 0, turn = turn, lastSend = 0, jitter = 1, floor = 0, pausedUntil = 0, waiters = {} }
    -- A new host may find the queue of an earlier crawl. `tscrapy redis flush` finds the queues to delete through
    -- `hosts`, so it misses them if Redis has evicted that key.
    redis.call('UNLINK', key('queue', name))
  end
  -- A limit is looked up in the host's record, then in its DOWNLOAD_SLOTS entry, and then in the settings.
  local overrides = storedOverrides and cjson.decode(storedOverrides) or {}
  setmetatable(overrides, { __index = config.limits })
  setmetatable(host, { __index = overrides })
  return host
end

-- Returns a host's record, or a new one for an unknown host. Use editHost to change it. Refuses the call if Redis has
-- lost the host's queue.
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

-- Gives a worker the permit `id` for a host. With `isSent`, the send is recorded at once, which saves the worker the
-- round trip of claimSend. leasing.lua asks for that only if the host has no delay, so no jitter is needed.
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

-- Ends a permit. `answered` says that the host sent a response, and `wasHealthy` that the response was no sign of an
-- outage. A healthy response ends the host's series of failures, and allows a recovering host one more permit.
local function freePermit(worker, id, answered, wasHealthy)
  local permit = getPermit(worker, id)
  if not permit then return end
  redis.call('HDEL', key('permits', worker), id)
  state.permits = state.permits - 1
  local host = editHost(permit.host)
  host.active = host.active - 1
  if not permit.sent then host.unsent = host.unsent - 1 end
  host.answered = host.answered or answered
  if not wasHealthy then return end

  host.failures = nil
  if host.rampLimit and host.rampLimit < host.concurrency then
    host.rampLimit = host.rampLimit + 1
  else
    host.rampLimit = nil
  end
end

-- Records a send to the host and returns 0, or returns the milliseconds to wait first, or PERMIT_REVOKED.
-- A borrowed permit may be for another host than `name`. The send then obeys the delay of `name`, but takes none of its
-- slots. `jitter` is a random factor for the delay that follows the send.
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
local function grantToWaiters(name, host)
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
  -- With a delay, the time of the next send is not known until every held permit has been used to send.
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
    grantToWaiters(name, host)
    scheduleHost(name, host)
    host.hasQueue = host.listedAs ~= nil or redis.call('EXISTS', key('queue', name)) == 1
    redis.call('HSET', key('hosts'), name, cjson.encode(host))
  end
  changedHosts = {}
  isHostChanged = {}
end

-- Returns the name of the host whose request is to be leased next, or nil if none is ready.
local function nextReadyHost()
  saveHosts()
  local member = redis.call('ZRANGE', key('ready'), 0, 0)[1]
  if not member then return nil end
  local name = member:sub(READY_NAME_POSITION)
  -- Reading the host checks that its queue is still there.
  getHost(name)
  return name
end
