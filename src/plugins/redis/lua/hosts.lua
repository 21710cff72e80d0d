-- Host limits and permits. A host with requests is in `ready`, in `resting` until its time, or in neither
-- when it is full or has an outage.
local hosts, changed, isChanged = {}, {}, {}
-- A host has begun to rest, which workers that wait for work have not been told.
local timersMoved = false
local READY_NAME_AT = 22

local function hostNamed(name)
  if not hosts[name] then
    local stored = redis.call('HGET', key('hosts'), name)
    local slot = config.hasSlots and redis.call('HGET', key('slots'), name)
    local host = stored and cjson.decode(stored)
      or { active = 0, unsent = 0, turn = count('turns'), lastSend = 0, jitter = 1, floor = 0, pausedUntil = 0, waiters = {} }
    if not stored then
      -- Flushing a crawl that has lost `hosts` cannot find the queues, so an old one may be left.
      redis.call('UNLINK', key('queue', name))
    elseif (host.hasQueue or host.listedAs or host.restsUntil) and redis.call('EXISTS', key('queue', name)) == 0 then
      refuseDamaged('the key ' .. key('queue', name))
    end
    -- Limits that were set on the host come first, then its DOWNLOAD_SLOTS entry, then the settings.
    local defaults = setmetatable(slot and cjson.decode(slot) or {}, { __index = config.limits })
    hosts[name] = setmetatable(host, { __index = defaults })
  end
  return hosts[name]
end

-- A host that is to be changed. `placeHosts` stores it.
local function edit(name)
  if not isChanged[name] then table.insert(changed, name) end
  isChanged[name] = true
  return hostNamed(name)
end

local function isPaced(host)
  return host.delay + host.floor > 0
end

local function hasRoom(host)
  return host.active < (host.answered and math.min(host.concurrency, host.rampLimit or math.huge) or 1)
end

local function readyAt(host)
  -- The clock is cut to whole milliseconds, hence the one more.
  local rested = isPaced(host) and host.lastSend + math.ceil(math.max(host.delay * host.jitter, host.floor)) + 1 or 0
  return math.max(host.pausedUntil, rested)
end

local function grant(worker, id, name, sent)
  local host = edit(name)
  host.active = host.active + 1
  count('permits')
  if sent then host.lastSend = now else host.unsent = host.unsent + 1 end
  redis.call('HSET', key('permits', worker), id, cmsgpack.pack({ host = name, sent = sent }))
end

local function permitOf(worker, id)
  local stored = redis.call('HGET', key('permits', worker), id)
  return stored and cmsgpack.unpack(stored)
end

-- Ends a permit. `served` says that the host gave a response that was no sign of an outage.
local function free(worker, id, answered, served)
  local permit = permitOf(worker, id)
  if not permit then return end
  redis.call('HDEL', key('permits', worker), id)
  state.permits = state.permits - 1
  local host = edit(permit.host)
  host.active = host.active - 1
  if not permit.sent then host.unsent = host.unsent - 1 end
  host.answered = host.answered or answered
  if not served then return end
  host.failures = nil
  if host.rampLimit then host.rampLimit = host.rampLimit < host.concurrency and host.rampLimit + 1 or nil end
end

-- Returns 0 and records a send, or the milliseconds to wait, or -1 if the permit has been taken back.
local function claimSend(worker, id, name, jitter)
  local permit = permitOf(worker, id)
  if not permit then return -1 end
  local host = edit(name)
  if readyAt(host) > now then return readyAt(host) - now end
  host.lastSend, host.jitter = now, host.randomize and jitter or 1
  if permit.host == name and not permit.sent then
    host.unsent = host.unsent - 1
    redis.call('HSET', key('permits', worker), id, cmsgpack.pack({ host = name, sent = true }))
  end
  return 0
end

-- Room goes to side trips before it goes to the queue.
local function serveWaiters(name, host)
  while #host.waiters > 0 and hasRoom(host) do
    local waiter = table.remove(host.waiters, 1)
    if redis.call('ZSCORE', key('workers'), waiter.worker) and not permitOf(waiter.worker, waiter.id) then
      grant(waiter.worker, waiter.id, name, false)
      redis.call('RPUSH', key('granted', waiter.worker), waiter.id)
      count('granted')
      ring(waiter.worker)
    end
  end
end

local function place(name, host)
  local rested = host.restsUntil
  if host.listedAs then redis.call('ZREM', key('ready'), host.listedAs) end
  if rested then redis.call('ZREM', key('resting'), name) end
  host.listedAs, host.restsUntil = nil, nil
  if host.outage then return end
  -- With a delay, the time of the next send is not known until the last permit has been used.
  if not hasRoom(host) or (host.unsent > 0 and isPaced(host)) then return end
  local score = redis.call('ZRANGE', key('queue', name), 0, 0, 'WITHSCORES')[2]
  if not score then return end
  if readyAt(host) > now then
    host.restsUntil = readyAt(host)
    timersMoved = timersMoved or host.restsUntil ~= rested
    redis.call('ZADD', key('resting'), host.restsUntil, name)
  else
    -- Equal scores sort as text: the host with the fewest downloads, then the one whose turn it is.
    host.listedAs = string.format('%06d%015.0f', host.active, host.turn) .. name
    redis.call('ZADD', key('ready'), score, host.listedAs)
  end
end

local function placeHosts()
  for _, name in ipairs(changed) do
    local host = hosts[name]
    serveWaiters(name, host)
    place(name, host)
    host.hasQueue = host.listedAs ~= nil or redis.call('EXISTS', key('queue', name)) == 1
    redis.call('HSET', key('hosts'), name, cjson.encode(host))
  end
  changed, isChanged = {}, {}
end

-- The host to serve now, if any is ready.
local function nextHost()
  placeHosts()
  local first = redis.call('ZRANGE', key('ready'), 0, 0)[1]
  if not first then return nil end
  local name = first:sub(READY_NAME_AT)
  -- Reading the host checks that its queue is still there.
  hostNamed(name)
  return name
end
