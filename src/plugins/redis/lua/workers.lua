-- Workers, the leases that they hold, and the end of a crawl.
local DEATHS_BEFORE_ALONE = 2
-- A live worker calls at least every second.
local SILENCE = 3000
-- For so many seconds, a worker that was silent when the crawl was cleared can learn why.
local END_NOTICE_EXPIRES = 24 * 3600
-- The fields of the crawl's hash that go when a run ends, though the crawl's keys are kept.
local FIELDS_OF_A_RUN = {
  'over', 'seeding', 'succeeded', 'persist', 'fed', 'incomplete', 'lists', 'filterLosses', 'leftoverFilter',
}

-- Ends a lease and gives its entry. The seeding lease has none.
local function endLease(worker, id)
  if state.seeding == worker .. ' ' .. id then return {} end
  local packed = redis.call('HGET', key('leases', worker), id)
  if not packed then return nil end
  redis.call('HDEL', key('leases', worker), id)
  state.leased = state.leased - 1
  free(worker, id, false)
  return cmsgpack.unpack(packed)
end

local function takeBack(worker, id)
  state.staged = state.staged - redis.call('LLEN', key('staged', worker, id))
  redis.call('UNLINK', key('staged', worker, id))
  return endLease(worker, id)
end

-- Counts a death against a request. If that is one too many, it is set aside and joins `culprits`.
local function blame(entry, culprits)
  if deathsOf(entry) >= DEATHS_BEFORE_ALONE then
    setAside(entry, 'three workers died while it was in flight')
    table.insert(culprits, entry.member:sub(DATA_AT))
  else
    setDeaths(entry, deathsOf(entry) + 1)
    requeue(entry)
  end
end

-- Takes back all that a worker holds. Gives the data of the requests that it has died over once too often.
local function dismiss(worker, died)
  local culprits = {}
  for _, id in ipairs(redis.call('HKEYS', key('leases', worker))) do
    local entry = takeBack(worker, id)
    if died then blame(entry, culprits) else requeue(entry) end
  end
  for _, id in ipairs(redis.call('HKEYS', key('permits', worker))) do free(worker, id, false) end
  local function isTheirs(name) return name and name:sub(1, #worker + 1) == worker .. ' ' end
  if isTheirs(state.seeding) then unset('seeding') end
  for _, batch in ipairs(redis.call('HKEYS', key('writing'))) do
    if isTheirs(batch) then
      pushAll(key('outbox'), cmsgpack.unpack(redis.call('HGET', key('writing'), batch)))
      redis.call('HDEL', key('writing'), batch)
    end
  end
  state.granted = state.granted - redis.call('LLEN', key('granted', worker))
  redis.call('DEL', key('granted', worker))
  redis.call('ZREM', key('hungry'), worker)
  redis.call('ZREM', key('workers'), worker)
  return culprits
end

-- A worker's last call: its `number`, when it was `heard`, and the `reply`.
local function lastCallOf(worker)
  local packed = redis.call('HGET', key('calls'), worker)
  return packed and cmsgpack.unpack(packed)
end

-- How many workers other than the caller are not past their time. With `heardSince`, only those heard since then.
local function countOthers(heardSince)
  local others = 0
  for _, worker in ipairs(redis.call('ZRANGEBYSCORE', key('workers'), now, '+inf')) do
    if worker ~= call.worker and (not heardSince or lastCallOf(worker).heard >= heardSince) then others = others + 1 end
  end
  return others
end

-- An idle worker that was killed must not keep a finished crawl's keys, so one that is silent does not count. But soon
-- after Redis has been away, a silent worker may only be reconnecting.
local function isLastWorker()
  local steady = now > (state.backSince or 0) + call.timeout
  return countOthers(steady and now - SILENCE or nil) == 0
end

local function isOutputWritten()
  return redis.call('EXISTS', key('backlog'), key('writing')) == 0
    and not (call.feeds and redis.call('EXISTS', key('outbox')) == 1)
end

local function isFinished()
  return state.seeding == 'done' and state.queued + state.leased == 0 and isOutputWritten()
end

-- Whether the workers have nothing left to do, though the crawl may be unfinished. `outages` is an OutageSummary or nil.
local function isIdle(outages)
  if state.seeding ~= 'done' and state.seeding ~= 'failed' then return false end
  local hasNoWork = state.queued + state.leased == 0 or (outages ~= nil and outages.onlyAbandonedLeft)
  return hasNoWork and isOutputWritten()
end

local function clearWorker(worker)
  for _, id in ipairs(redis.call('HKEYS', key('leases', worker))) do redis.call('UNLINK', key('staged', worker, id)) end
  redis.call('UNLINK', key('leases', worker), key('permits', worker), key('granted', worker))
end

-- Removes the crawl's keys, though some may be lost already. `why` is 'finished' or 'flushed'. It is left as a notice
-- for each worker that has not said goodbye, since that worker would otherwise conclude that Redis has lost the crawl.
local function clearCrawl(why)
  for _, workers in ipairs({ redis.call('ZRANGE', key('workers'), 0, -1), redis.call('HKEYS', key('calls')) }) do
    for _, worker in ipairs(workers) do
      clearWorker(worker)
      if worker ~= call.worker then redis.call('SET', key('call', worker), why, 'EX', END_NOTICE_EXPIRES) end
    end
  end
  if why == 'flushed' then
    for _, name in ipairs(redis.call('HKEYS', key('hosts'))) do redis.call('UNLINK', key('queue', name)) end
  end
  for _, staged in ipairs(redis.call('LRANGE', key('backlog'), 0, -1)) do redis.call('UNLINK', staged) end
  for _, name in ipairs(FIXED_KEYS) do redis.call('UNLINK', key(name)) end
  redis.call('DEL', base, key('hungry'))
  clearFilter(seenKey, bloomKey, config and config.bloom or call.bloom)
  state, hosts, changed, isChanged = blankState(), {}, {}, {}
end

-- What follows the last worker of a finished crawl. Says whether the keys were removed.
local function endCrawl()
  -- Requests that are set aside, and items that no feed has, are someone's to pick up.
  local unclaimed = redis.call('EXISTS', key('aside'), key('outbox')) > 0
  if unclaimed or state.persist then
    -- A retry goes on from here, and a plain run seeds again.
    state.ended = state.succeeded and 'succeeded' or 'failed'
    if not unclaimed and redis.call('EXISTS', key('failed')) == 0 then redis.call('DEL', key('files')) end
    for _, name in ipairs(FIELDS_OF_A_RUN) do unset(name) end
    return false
  end
  if call.failedExpires > 0 and redis.call('EXISTS', key('failed')) == 1 then archiveCrawl(call.failedExpires) end
  clearCrawl('finished')
  return true
end
