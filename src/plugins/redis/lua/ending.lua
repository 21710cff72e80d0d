-- Shared part: decides whether a crawl is finished, and removes or keeps its keys when it is.
-- Defines: isFinished, isIdle, clearCrawl, endCrawl.
-- Needs: filter.lua, state.lua, audit.lua, hosts.lua, archive.lua.
--
-- `state` is the crawl's hash as a table, and state.lua describes its fields. `call` is the calling worker's call.
-- Seeding means queueing the start requests. Output waits in three keys: `backlog` has large committed output that is
-- not yet applied, `outbox` has items that wait for a feed, and `writing` has items that a worker's feeds have taken
-- but not confirmed. `failed` has failed work that is kept for a retry.

-- For this long, a worker that was silent when the crawl was cleared can still find out why the crawl is gone.
local END_NOTICE_TTL_SECONDS = 24 * 3600
-- The fields of the crawl's hash that are removed when a run ends and the crawl's keys are kept.
local SINGLE_RUN_FIELDS = {
  'over', 'seeding', 'succeeded', 'persist', 'fed', 'incomplete', 'lists', 'filterLosses', 'leftoverFilter',
}

-- Whether all committed output has been queued or written. Items in the outbox count only if the caller has feeds.
local function isOutputWritten()
  if redis.call('EXISTS', key('backlog'), key('writing')) > 0 then return false end
  return not call.feeds or redis.call('EXISTS', key('outbox')) == 0
end

local function isFinished()
  return state.seeding == 'done' and state.queued + state.leased == 0 and isOutputWritten()
end

-- Whether the workers have nothing left to do. The crawl may still be unfinished, because its start requests have
-- failed or because it has given up on hosts. `outages` is the result of summarizeOutages.
local function isIdle(outages)
  if state.seeding ~= 'done' and state.seeding ~= 'failed' then return false end
  local hasNoWork = state.queued + state.leased == 0 or (outages ~= nil and outages.onlyAbandonedLeft)
  return hasNoWork and isOutputWritten()
end

-- Removes the keys of these workers. Each gets `reason` as a notice in `call:<worker>`, since a worker that is still
-- running would otherwise conclude that Redis has lost the crawl.
local function clearWorkers(workers, reason)
  for _, worker in ipairs(workers) do
    for _, id in ipairs(redis.call('HKEYS', key('leases', worker))) do
      redis.call('UNLINK', key('staged', worker, id))
    end
    redis.call('UNLINK', key('leases', worker), key('permits', worker), key('granted', worker))
    if worker ~= caller then redis.call('SET', key('call', worker), reason, 'EX', END_NOTICE_TTL_SECONDS) end
  end
end

-- Removes the crawl's keys, even if Redis has lost some of them. `reason` is 'finished' or 'flushed'.
local function clearCrawl(reason)
  -- Either of these two keys may be lost, or lack a worker that the other has.
  clearWorkers(redis.call('ZRANGE', key('workers'), 0, -1), reason)
  clearWorkers(redis.call('HKEYS', key('calls')), reason)
  -- A finished crawl has no queues left, since Redis removes a sorted set that is empty.
  if reason == 'flushed' then
    for _, hostName in ipairs(redis.call('HKEYS', key('hosts'))) do
      redis.call('UNLINK', key('queue', hostName))
    end
  end
  for _, stagedKey in ipairs(redis.call('LRANGE', key('backlog'), 0, -1)) do
    redis.call('UNLINK', stagedKey)
  end
  for _, name in ipairs(FIXED_KEYS) do
    redis.call('UNLINK', key(name))
  end
  redis.call('DEL', crawlKey, key('hungry'))
  clearFilter(seenKey, bloomKey, config and config.bloom or call.bloom)
  state = newState()
  clearHostCache()
end

-- Ends a finished crawl that has no other worker. Returns whether its keys were removed.
local function endCrawl()
  -- Requests in `aside`, which keep killing workers or lack their callback, must stay until they are retried. Items in
  -- `outbox` must stay until a feed has written them.
  local hasLeftovers = redis.call('EXISTS', key('aside'), key('outbox')) > 0
  -- `persist` is the setting SCHEDULER_PERSIST.
  if hasLeftovers or state.persist then
    -- A run with `--retry-failed` continues from this state, and any other runs the start requests again.
    state.ended = state.succeeded and 'succeeded' or 'failed'
    -- `files` keeps a later run from overwriting the feeds' files. That is needed only if there is work left to add.
    if not hasLeftovers and redis.call('EXISTS', key('failed')) == 0 then redis.call('DEL', key('files')) end
    for _, field in ipairs(SINGLE_RUN_FIELDS) do
      removeField(field)
    end
    return false
  end
  -- The archive keeps the failed work, apart from the crawl, for SCHEDULER_FAILED_EXPIRES.
  if call.failedExpires > 0 and redis.call('EXISTS', key('failed')) == 1 then archiveCrawl(call.failedExpires) end
  clearCrawl('finished')
  return true
end
