-- Shared part: the queued requests, and the dead letters (failed work that is kept for a retry).
-- Defines: MAX_BACKGROUND_STEPS, requestDataOf, crashesOf, setCrashes, adjustQueued, queueEntry, queueRequest,
--   firstEntryOf, addUnrunnable, addDeadLetter, promoteDueWork, nextTimerInMs.
-- Needs: state.lua, hosts.lua.
--
-- Each host has a sorted set `queue:<host>`. A request's score is its priority, negated. Its member consists of:
--   15 digits  the order among requests of equal priority
--    1 digit   1 for a start request, and otherwise 0
--    1 digit   how many workers have died while the request was in flight
--   the rest   the serialized request
-- An entry is a table { host, score, member }. Entries that may not be sent yet wait in the sorted set `postponed`.
--
-- From state.lua come `key`, which returns the name of one of the crawl's keys, and `state`, the crawl's hash as a
-- table. `config` has the crawl's settings. `editHost` of hosts.lua marks a host as changed, so that the end of the
-- call lists it as ready, or as resting until its delay has passed.
local SEED_FLAG_POSITION = 16
local CRASHES_POSITION = 17
local DATA_POSITION = 18
-- In last-in, first-out order, the 15 digits count down from here.
local LIFO_START = 1e15
-- A call handles at most this many entries of each kind of pending work, such as postponed requests whose time has
-- come, so that it cannot block Redis.
local MAX_BACKGROUND_STEPS = 1000

local function requestDataOf(entry)
  return entry.member:sub(DATA_POSITION)
end

local function crashesOf(entry)
  return tonumber(entry.member:sub(CRASHES_POSITION, CRASHES_POSITION))
end

local function setCrashes(entry, crashes)
  entry.member = entry.member:sub(1, SEED_FLAG_POSITION) .. crashes .. requestDataOf(entry)
end

-- Updates the counts for an entry that enters the queue (`change` is 1) or leaves it (-1). The crawl is then not over.
local function adjustQueued(entry, change)
  removeField('over')
  local seedFlag = tonumber(entry.member:sub(SEED_FLAG_POSITION, SEED_FLAG_POSITION))
  state.queued = state.queued + change
  state.queuedSeeds = state.queuedSeeds + change * seedFlag
end

local function addToHostQueue(entry)
  -- The host is read first, since adding to its queue would hide that Redis has lost the queue.
  editHost(entry.host)
  redis.call('ZADD', key('queue', entry.host), entry.score, entry.member)
end

-- Queues an entry that may be sent at once. An entry that a worker returns gets its old position back.
local function queueEntry(entry)
  addToHostQueue(entry)
  adjustQueued(entry, 1)
end

-- Queues a new request. `record` is a RequestRecord of scheduler/serializer.ts.
local function queueRequest(record, isStartRequest)
  local sequence = increment('sequence')
  local order = config.lifo and LIFO_START - sequence or sequence
  local member = string.format('%015.0f%d0', order, isStartRequest and 1 or 0) .. record.data
  -- Subtracting from 0 avoids a score of -0.
  local entry = { host = record.host, score = 0 - record.priority, member = member }
  if record.delay == 0 then
    queueEntry(entry)
  else
    -- `now` is rounded down to a whole millisecond, so one is added.
    redis.call('ZADD', key('postponed'), now + record.delay + 1, cmsgpack.pack(entry))
    adjustQueued(entry, 1)
    hasNewTimer = true
  end
end

-- Returns the first entry of a host that has requests, without removing it.
local function firstEntryOf(hostName)
  local memberAndScore = redis.call('ZRANGE', key('queue', hostName), 0, 0, 'WITHSCORES')
  return { host = hostName, member = memberAndScore[1], score = memberAndScore[2] }
end

-- Keeps a request that cannot be run, because it keeps killing workers or its callback is missing, in the list `aside`.
local function addUnrunnable(entry, reason)
  local record = { entry = entry, data = requestDataOf(entry), reason = reason, time = now }
  redis.call('RPUSH', key('aside'), cjson.encode(record))
end

-- Keeps failed work in the list `failed`. `record` is one that queueRequest takes, and also has a `failure` as JSON.
local function addDeadLetter(record)
  redis.call('RPUSH', key('failed'), cjson.encode(record))
end

local function dueMembersOf(sortedSetKey)
  return redis.call('ZRANGEBYSCORE', sortedSetKey, '-inf', now, 'LIMIT', 0, MAX_BACKGROUND_STEPS)
end

-- Queues the postponed requests whose time has come, and makes the hosts ready whose delay or pause has ended.
local function promoteDueWork()
  for _, packedEntry in ipairs(dueMembersOf(key('postponed'))) do
    redis.call('ZREM', key('postponed'), packedEntry)
    addToHostQueue(cmsgpack.unpack(packedEntry))
  end
  for _, hostName in ipairs(dueMembersOf(key('resting'))) do
    -- saveHosts then moves the host to `ready`.
    editHost(hostName)
  end
end

-- Returns how long until the first postponed request or resting host is due, or nil if there is none.
local function nextTimerInMs()
  local soonest
  for _, name in ipairs({ 'postponed', 'resting' }) do
    local dueAt = tonumber(redis.call('ZRANGE', key(name), 0, 0, 'WITHSCORES')[2])
    if dueAt then soonest = math.min(soonest or dueAt, dueAt) end
  end
  return soonest and math.max(soonest - now, 0)
end
