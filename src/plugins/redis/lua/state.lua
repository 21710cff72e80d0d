-- Shared part of the scripts `sync` and `admin`: reads the call and the crawl's hash, and checks the hash's format.
-- Defines: FORMAT, crawlKey, seenKey, bloomKey, call, caller, key, crawlExisted, state, config, newState, checkFormat,
--   saveState, removeField, increment, refuseDamaged, ownedId, wakeWorker.
-- Needs: basics.lua; KEYS[1..3], which are the crawl's hash, the seen set and the Bloom filter's hash; ARGV[1], the
--   call.
--
-- `state` is the crawl's hash as a table. Scripts change the table, and saveState writes it back. Its main fields are:
--   queued, queuedSeeds  how many requests are queued, and how many of those are start requests
--   sequence, turns      counters that order requests, and hosts, of equal priority
--   seeding              missing until a worker runs the start requests; then its lease's id; then 'done' or 'failed'
--   over                 a worker has found the crawl finished and has left, and nothing has been queued since
--   ended                the last run has ended ('succeeded' or 'failed'), and the crawl's keys were kept
--   fed                  requests have come from outside the crawl, such as from the Redis key of a RedisSpider
--   incomplete           why the crawl will lack data even when its queue is done
--   damage               which key Redis has lost. audit.lua describes the fields by which that is noticed.
-- The version of the layout of a crawl's keys. A crawl with a higher one is refused.
local FORMAT = 3

local crawlKey = KEYS[1]
local seenKey = KEYS[2]
local bloomKey = KEYS[3]
local call = cjson.decode(ARGV[1])
-- The name of the calling worker, or nil in the script `admin`.
local caller = call.worker

-- Returns the name of one of the crawl's keys. key('queue', host) is `<crawlKey>:queue:<host>`.
local function key(...)
  return crawlKey .. ':' .. table.concat({ ... }, ':')
end

local function newState()
  return {
    format = FORMAT, sequence = 0, turns = 0, queued = 0, queuedSeeds = 0, cookieVersion = 0,
    leased = 0, permits = 0, granted = 0, staged = 0,
  }
end

local function checkFormat(format)
  if format <= FORMAT then return end
  refuse('the crawl in ' .. crawlKey .. ' has format ' .. format .. ', and this tscrapy reads up to format ' .. FORMAT
    .. '. Upgrade tscrapy')
end

local crawlKeyType = typeOf(crawlKey)
-- Whether Redis had the crawl when this script began.
local crawlExisted = crawlKeyType ~= 'none'
if crawlExisted and crawlKeyType ~= 'hash' then
  refuse(crawlKey .. ' holds a ' .. crawlKeyType .. ', which is how scrapy-redis keeps its pickled queue.'
    .. ' Pickle cannot be read here: let Scrapy finish that queue, delete the key, or set another SCHEDULER_QUEUE_KEY')
end

local state = readHash(crawlKey)
if not crawlExisted then
  state = newState()
elseif not state.format then
  refuse(crawlKey .. " holds a hash that is not a crawl of tscrapy's. Set another SCHEDULER_QUEUE_KEY")
end
checkFormat(state.format)
-- Formats 2 and 3 only add keys and fields. audit.lua fills in the counters that an older crawl lacks.
state.format = FORMAT

-- The settings that apply to all workers, which are those of the worker that joined last.
local config = state.config and cjson.decode(state.config) or call.config

local function saveState()
  local fieldsAndValues = {}
  for field, value in pairs(state) do
    table.insert(fieldsAndValues, field)
    table.insert(fieldsAndValues, value)
  end
  redis.call('HSET', crawlKey, unpack(fieldsAndValues))
end

-- Removes a field from `state` and from the hash. Setting it to nil is not enough, since saveState only writes fields.
local function removeField(field)
  if state[field] then redis.call('HDEL', crawlKey, field) end
  state[field] = nil
end

-- Adds 1 to a counter in `state`, and returns the new value.
local function increment(field)
  state[field] = state[field] + 1
  return state[field]
end

-- Ends the script because Redis has lost a key, which the text `loss` names. The crawl is marked, so that all workers
-- refuse it until `tscrapy redis flush` has deleted it.
local function refuseDamaged(loss)
  if crawlExisted then redis.pcall('HSET', crawlKey, 'damage', loss) end
  refuse('the crawl cannot be completed, because ' .. loss .. ' was evicted or deleted. Set maxmemory-policy to'
    .. ' noeviction, clear the crawl with `tscrapy redis flush`, and run it again')
end

-- Prefixes an id with its worker's name, which makes the id unique in the whole crawl.
local function ownedId(worker, id)
  return worker .. ' ' .. id
end

-- Tells a worker to call again, and takes it out of `hungry`, the sorted set of workers that wait for work.
-- If this Redis user may not publish, the worker still finds its work at its next heartbeat.
local function wakeWorker(worker)
  redis.call('ZREM', key('hungry'), worker)
  if worker ~= caller then redis.pcall('PUBLISH', 'tscrapy:' .. worker, '') end
end
