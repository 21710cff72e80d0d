-- Script: inspects or changes a crawl from outside, for `tscrapy redis`, `tscrapy failed` and `--retry-failed`.
-- Each action can be repeated without harm.
--
-- KEYS[1]  the crawl's hash, whose name is the prefix of its other keys (see state.lua)
-- KEYS[2]  the seen set
-- KEYS[3]  the Bloom filter's hash
-- ARGV[1]  JSON with `action` (one of `actions` below) and that action's fields
-- Returns  what the action returns, as JSON
--
-- Dead letters, which are kept for a retry, are in two lists. `failed` has work that has failed. `aside` has unrunnable
-- requests: those that keep killing workers, or whose callback is missing. When a crawl finishes, its `failed` moves to
-- the archive, whose keys begin with `last` (see archive.lua).
-- The names that are not defined here come from the parts that scripts.ts joins before this one. In particular,
-- state.lua defines `call` (the decoded ARGV[1]), `state` (the crawl's hash as a table) and `key` (the name of one of
-- the crawl's keys). `refuse` ends the script with an error for the user.
local actions = {}

-- Returns the name of the list `failed`: the crawl's own, or else that in the archive of the last finished crawl.
local function failedKey()
  if redis.call('EXISTS', key('failed')) == 1 then return key('failed') end
  return key('last', 'failed')
end

local function describeWorker(name)
  local leases = {}
  for index, packedEntry in ipairs(redis.call('HVALS', key('leases', name))) do
    leases[index] = requestDataOf(cmsgpack.unpack(packedEntry))
  end
  local deadline = tonumber(redis.call('ZSCORE', key('workers'), name))
  local lastCall = lastCallOf(name)
  local silentFor = lastCall and now - lastCall.heard or 0
  return { name = name, alive = deadline >= now, silentFor = silentFor, leases = leases }
end

-- Returns the counts and lists of CrawlStatus in admin.ts, with up to `call.limit` hosts and unrunnable requests.
function actions.status()
  local workers = {}
  for index, name in ipairs(redis.call('ZRANGE', key('workers'), 0, -1)) do
    workers[index] = describeWorker(name)
  end
  return {
    exists = crawlExisted,
    lost = findLoss(),
    queued = state.queued,
    postponed = redis.call('ZCARD', key('postponed')),
    leased = state.leased,
    hosts = redis.call('HLEN', key('hosts')),
    seen = tonumber(redis.call('HGET', bloomKey, 'count')) or redis.call('SCARD', seenKey),
    unwritten = redis.call('LLEN', key('outbox')),
    workers = workers,
    failedCount = redis.call('LLEN', failedKey()),
    hostsDown = redis.call('ZRANGE', key('outages'), 0, call.limit - 1),
    setAsideCount = redis.call('LLEN', key('aside')),
    setAside = redis.call('LRANGE', key('aside'), 0, call.limit - 1),
  }
end

-- Refuses if Redis has lost dead letters, so that a retry or a listing does not conclude that there were none.
function actions.checkDeadLetters()
  refuseIfDamaged()
  if redis.call('EXISTS', key('last')) == 1 and redis.call('EXISTS', key('last', 'failed')) == 0 then
    refuse('the failures of the last crawl cannot be retried, because the key ' .. key('last', 'failed')
      .. ' was evicted or deleted. Set maxmemory-policy to noeviction, and run the whole crawl again')
  end
  return true
end

-- Returns `call.limit` records of the list `call.list` ('aside' or 'failed'), from the index `call.from`.
function actions.deadLetters()
  local name = call.list == 'failed' and failedKey() or key('aside')
  return redis.call('LRANGE', name, call.from, call.from + call.limit - 1)
end

-- Queues up to `call.limit` records of the list `call.list` again, and returns how many. This revives a finished crawl.
function actions.requeue()
  -- Redis may have evicted keys. A damaged crawl is refused, and a loss of the duplicate filter is only counted.
  refuseIfDamaged()
  noteFilterLoss()
  if not crawlExisted then
    local hasArchiveHash = redis.call('EXISTS', key('last')) == 1
    if not hasArchiveHash and redis.call('EXISTS', key('last', 'failed')) == 1 then
      refuseDamaged('the key ' .. key('last'))
    end
    local hadArchive = restoreArchive()
    if not hadArchive then return 0 end
  end
  local records = popFromHead(key(call.list), call.limit)
  for _, text in ipairs(records) do
    local record = cjson.decode(text)
    -- A record of `aside` has the request's old queue entry. One of `failed` is queued as a new request.
    if record.entry then
      -- The request gets a new chance, so the crashes that were counted against it are forgotten.
      setCrashes(record.entry, 0)
      queueEntry(record.entry)
    else
      queueRequest(record, false)
    end
  end
  -- `ended` marks a finished run whose keys were kept. It becomes a running crawl again, whose start requests are done.
  if #records > 0 and state.ended then
    state.seeding = 'done'
    if state.ended == 'succeeded' then state.succeeded = 1 end
    removeField('ended')
  end
  saveHosts()
  saveCrawl()
  return #records
end

-- Removes the crawl and its archive. `call.bloom` is the shape of the Bloom filter, in case Redis has lost its hash.
function actions.flush()
  local others = countOtherWorkers()
  -- The workers of a damaged crawl fail without leaving it, so they are still listed.
  if others > 0 and not findLoss() then
    refuse(others .. ' workers are working on this crawl. Stop them first; one that was killed counts until its'
      .. ' SCHEDULER_LEASE_TIMEOUT has passed')
  end
  clearCrawl('flushed')
  dropArchive()
  return true
end

return cjson.encode(actions[call.action]())
