-- The queue: a sorted set for each host. A request's score is its priority negated. Its member is 15 digits that order
-- equals, one that says whether it is a seed, one that counts the workers that died with it, and its data.
local SEED_AT, DEATHS_AT, DATA_AT = 16, 17, 18
-- No call does more than this many steps of work that it did not bring itself.
local CHORES = 1000

local function deathsOf(entry)
  return tonumber(entry.member:sub(DEATHS_AT, DEATHS_AT))
end

local function setDeaths(entry, deaths)
  entry.member = entry.member:sub(1, SEED_AT) .. deaths .. entry.member:sub(DATA_AT)
end

local function countQueued(entry, change)
  unset('over')
  state.queued = state.queued + change
  state.queuedSeeds = state.queuedSeeds + change * tonumber(entry.member:sub(SEED_AT, SEED_AT))
end

local function makeReady(entry)
  -- The host is read first, since adding to its queue would hide that the queue was lost.
  edit(entry.host)
  redis.call('ZADD', key('queue', entry.host), entry.score, entry.member)
end

local function requeue(entry)
  makeReady(entry)
  countQueued(entry, 1)
end

local function queue(request, seed)
  local sequence = count('sequence')
  local member = string.format('%015.0f%d0', config.lifo and 1e15 - sequence or sequence, seed and 1 or 0) .. request.data
  local entry = { host = request.host, score = 0 - request.priority, member = member }
  if request.delay == 0 then return requeue(entry) end
  redis.call('ZADD', key('postponed'), now + request.delay + 1, cmsgpack.pack(entry))
  countQueued(entry, 1)
  timersMoved = true
end

local function firstOf(name)
  local first = redis.call('ZRANGE', key('queue', name), 0, 0, 'WITHSCORES')
  return { host = name, member = first[1], score = first[2] }
end

local function setAside(entry, reason)
  local record = { entry = entry, data = entry.member:sub(DATA_AT), reason = reason, time = now }
  redis.call('RPUSH', key('aside'), cjson.encode(record))
end

-- Keeps a request for a retry. The record is one that `queue` takes, with a `failure` in JSON.
local function addDeadLetter(record)
  redis.call('RPUSH', key('failed'), cjson.encode(record))
end

-- Readies the requests and the hosts whose time has come.
local function catchUp()
  for _, packed in ipairs(redis.call('ZRANGEBYSCORE', key('postponed'), '-inf', now, 'LIMIT', 0, CHORES)) do
    redis.call('ZREM', key('postponed'), packed)
    makeReady(cmsgpack.unpack(packed))
  end
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', key('resting'), '-inf', now, 'LIMIT', 0, CHORES)) do
    edit(name)
  end
end

-- Milliseconds until time alone makes a request ready, if it will.
local function readyIn()
  local soonest
  for _, name in ipairs({ 'postponed', 'resting' }) do
    local time = tonumber(redis.call('ZRANGE', key(name), 0, 0, 'WITHSCORES')[2])
    if time then soonest = math.min(soonest or time, time) end
  end
  return soonest and math.max(soonest - now, 0)
end
