-- What `tscrapy redis` does to a crawl. Each action can be repeated without harm.
local actions = {}

function actions.status()
  local workers = {}
  for index, name in ipairs(redis.call('ZRANGE', key('workers'), 0, -1)) do
    local leases = {}
    for place, packed in ipairs(redis.call('HVALS', key('leases', name))) do
      leases[place] = cmsgpack.unpack(packed).member:sub(DATA_AT)
    end
    local alive = tonumber(redis.call('ZSCORE', key('workers'), name)) >= now
    workers[index] = { name = name, alive = alive, silentFor = now - lastCallOf(name).heard, leases = leases }
  end
  return {
    exists = kind ~= 'none',
    queued = state.queued,
    postponed = redis.call('ZCARD', key('postponed')),
    leased = state.leased,
    hosts = redis.call('HLEN', key('hosts')),
    seen = tonumber(redis.call('HGET', bloomKey, 'count')) or redis.call('SCARD', seenKey),
    unwritten = redis.call('LLEN', key('outbox')),
    workers = workers,
    setAsideCount = redis.call('LLEN', key('aside')),
    setAside = redis.call('LRANGE', key('aside'), 0, call.most - 1),
  }
end

function actions.requeue()
  local records = shift(key('aside'), CHORES)
  for _, record in ipairs(records) do
    local entry = cjson.decode(record).entry
    setDeaths(entry, 0)
    requeue(entry)
  end
  if #records > 0 then
    placeHosts()
    saveState()
  end
  return #records
end

function actions.flush()
  local others = countOthers()
  if others > 0 then
    refuse(others .. ' workers are working on this crawl. Stop them first; one that was killed counts until its'
      .. ' SCHEDULER_LEASE_TIMEOUT has passed')
  end
  clearCrawl()
  return true
end

return cjson.encode(actions[call.action]())
