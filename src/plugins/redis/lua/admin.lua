-- What `tscrapy redis` does to a crawl. Each action can be repeated without harm.
local actions = {}

-- The list of failed requests and items: the crawl's, or else that of the last finished crawl.
local function failedKey()
  return redis.call('EXISTS', key('failed')) == 1 and key('failed') or key('last', 'failed')
end

function actions.status()
  local workers = {}
  for index, name in ipairs(redis.call('ZRANGE', key('workers'), 0, -1)) do
    local leases = {}
    for place, packed in ipairs(redis.call('HVALS', key('leases', name))) do
      leases[place] = cmsgpack.unpack(packed).member:sub(DATA_AT)
    end
    local alive = tonumber(redis.call('ZSCORE', key('workers'), name)) >= now
    local lastCall = lastCallOf(name)
    workers[index] = { name = name, alive = alive, silentFor = lastCall and now - lastCall.heard or 0, leases = leases }
  end
  return {
    exists = kind ~= 'none',
    lost = findLoss(),
    queued = state.queued,
    postponed = redis.call('ZCARD', key('postponed')),
    leased = state.leased,
    hosts = redis.call('HLEN', key('hosts')),
    seen = tonumber(redis.call('HGET', bloomKey, 'count')) or redis.call('SCARD', seenKey),
    unwritten = redis.call('LLEN', key('outbox')),
    workers = workers,
    failedCount = redis.call('LLEN', failedKey()),
    hostsDown = redis.call('ZRANGE', key('outages'), 0, call.most - 1),
    setAsideCount = redis.call('LLEN', key('aside')),
    setAside = redis.call('LRANGE', key('aside'), 0, call.most - 1),
  }
end

-- Refuses if Redis has lost dead letters, so that a retry or a listing does not take them for none.
function actions.checkDeadLetters()
  refuseIfDamaged()
  if redis.call('EXISTS', key('last')) == 1 and redis.call('EXISTS', key('last', 'failed')) == 0 then
    refuse('the failures of the last crawl cannot be retried, because the key ' .. key('last', 'failed')
      .. ' was evicted or deleted. Set maxmemory-policy to noeviction, and run the whole crawl again')
  end
  return true
end

-- Returns `call.most` records of the list `call.list` ('aside' or 'failed'), from the index `call.from`.
function actions.deadLetters()
  local name = call.list == 'failed' and failedKey() or key('aside')
  return redis.call('LRANGE', name, call.from, call.from + call.most - 1)
end

-- Queues up to `call.most` records of the list `call.list` again, and returns how many. A finished crawl goes on.
function actions.requeue()
  refuseIfDamaged()
  checkFilter()
  if kind == 'none' and redis.call('EXISTS', key('last')) == 0 and redis.call('EXISTS', key('last', 'failed')) == 1 then
    refuseDamaged('the key ' .. key('last'))
  end
  if kind == 'none' and not restoreArchive() then return 0 end
  local records = shift(key(call.list), call.most)
  for _, text in ipairs(records) do
    local record = cjson.decode(text)
    if record.entry then
      setDeaths(record.entry, 0)
      requeue(record.entry)
    else
      queue(record, false)
    end
  end
  if #records > 0 and state.ended then
    state.seeding = 'done'
    if state.ended == 'succeeded' then state.succeeded = 1 end
    unset('ended')
  end
  placeHosts()
  saveCrawl()
  return #records
end

function actions.flush()
  local others = countOthers()
  -- The workers of a damaged crawl fail without saying goodbye.
  if others > 0 and not findLoss() then
    refuse(others .. ' workers are working on this crawl. Stop them first; one that was killed counts until its'
      .. ' SCHEDULER_LEASE_TIMEOUT has passed')
  end
  clearCrawl('flushed')
  dropArchive()
  return true
end

return cjson.encode(actions[call.action]())
