-- The crawl's own hash, and what every part of a script that changes the crawl shares.
-- KEYS: the crawl, the seen set, the Bloom filter, then any that `call` refers to by number.
local FORMAT = 3
local base, seenKey, bloomKey = KEYS[1], KEYS[2], KEYS[3]
local call = cjson.decode(ARGV[1])

local function key(...)
  return base .. ':' .. table.concat({ ... }, ':')
end

local kind = typeOf(base)
if kind ~= 'hash' and kind ~= 'none' then
  refuse(base .. ' holds a ' .. kind .. ', which is how scrapy-redis keeps its pickled queue. Pickle cannot be read here:'
    .. ' let Scrapy finish that queue, delete the key, or set another SCHEDULER_QUEUE_KEY')
end

local function blankState()
  return {
    format = FORMAT, sequence = 0, turns = 0, queued = 0, queuedSeeds = 0, cookieVersion = 0,
    leased = 0, permits = 0, granted = 0, staged = 0,
  }
end

local function checkFormat(format)
  if format <= FORMAT then return end
  refuse('the crawl in ' .. base .. ' has format ' .. format .. ', and this tscrapy reads up to format ' .. FORMAT
    .. '. Upgrade tscrapy')
end

local state = readHash(base)
if kind == 'none' then
  state = blankState()
elseif not state.format then
  refuse(base .. " holds a hash that is not a crawl of tscrapy's. Set another SCHEDULER_QUEUE_KEY")
end
checkFormat(state.format)
-- Formats 2 and 3 only add keys and fields. audit.lua fills in the counters that an older crawl lacks.
state.format = FORMAT

-- The settings that hold for all workers: those of the one that joined last.
local config = state.config and cjson.decode(state.config) or call.config

local function saveState()
  local fields = {}
  for name, value in pairs(state) do
    table.insert(fields, name)
    table.insert(fields, value)
  end
  redis.call('HSET', base, unpack(fields))
end

local function unset(name)
  if state[name] then redis.call('HDEL', base, name) end
  state[name] = nil
end

-- Ends the script because Redis has lost `loss`. The crawl is marked, so that all workers refuse it until it is flushed.
local function refuseDamaged(loss)
  if kind ~= 'none' then redis.pcall('HSET', base, 'damage', loss) end
  refuse('the crawl cannot be completed, because ' .. loss .. ' was evicted or deleted. Set maxmemory-policy to'
    .. ' noeviction, clear the crawl with `tscrapy redis flush`, and run it again')
end

local function count(name)
  state[name] = state[name] + 1
  return state[name]
end

-- A worker that may not publish still finds its work, at its next heartbeat.
local function ring(worker)
  redis.call('ZREM', key('hungry'), worker)
  if worker ~= call.worker then redis.pcall('PUBLISH', 'tscrapy:' .. worker, '') end
end
