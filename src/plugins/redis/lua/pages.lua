-- Part of the script `sync`: the page limits of hosts (HOST_PAGE_LIMIT), which api/scheduler/page-limit.ts describes.
-- Defines: claimPage, keepOverLimit, reviewOverLimit, clearPages.
-- Needs: basics.lua, state.lua, queue.lua.
--
-- The hash `pages` has a field `count <host>` with the number of the host's pages, and a field `page <id> <host>` for
-- each of those pages. The list `over-limit` has the queue entries (see queue.lua) of the requests that were dropped,
-- in case a worker with a higher limit joins. `state.keptUnder` is a digest of the limits under which they were
-- dropped, so that a worker with the same limits need not look at them.

local function pageCountOf(hostName)
  return tonumber(redis.call('HGET', key('pages'), 'count ' .. hostName)) or 0
end

-- Takes a PageClaim, and returns a PageClaimResult.
local function claimPage(claim)
  local count = pageCountOf(claim.host)
  if claim.pageId == nil then return count < claim.limit and 'granted' or 'refused' end
  local pageField = 'page ' .. claim.pageId .. ' ' .. claim.host
  if redis.call('HEXISTS', key('pages'), pageField) == 1 then return 'granted' end
  if count >= claim.limit then return 'refused' end
  redis.call('HSET', key('pages'), pageField, 1, 'count ' .. claim.host, count + 1)
  return count + 1 == claim.limit and 'last' or 'granted'
end

-- Keeps the entry of a request that was dropped under the limits whose digest is `limitsDigest`.
local function keepOverLimit(entry, limitsDigest)
  local length = redis.call('RPUSH', key('over-limit'), cmsgpack.pack(entry))
  local isSameAsOthers = length == 1 or state.keptUnder == limitsDigest
  state.keptUnder = isSameAsOthers and limitsDigest or 'various'
end

-- Looks at the next batch of kept requests, and queues those whose hosts have room under the caller's limits. The
-- others go to the end of the list. `op.left` is how many requests the review has yet to look at, and is missing in its
-- first step. Returns the new `left`, and how many requests this step has queued.
local function reviewOverLimit(op)
  local left = op.left or redis.call('LLEN', key('over-limit'))
  local batchSize = math.min(left, MAX_BACKGROUND_STEPS)
  local batch = batchSize > 0 and popFromHead(key('over-limit'), batchSize) or {}
  local queued = 0
  for _, packedEntry in ipairs(batch) do
    local entry = cmsgpack.unpack(packedEntry)
    local limit = op.limits.byHost[entry.host] or op.limits.default
    if limit == 0 or pageCountOf(entry.host) < limit then
      queueEntry(entry)
      queued = queued + 1
    else
      redis.call('RPUSH', key('over-limit'), packedEntry)
    end
  end
  -- While the list holds requests that were kept under both limits, a kill must leave a digest that matches neither.
  state.keptUnder = left == batchSize and op.limits.digest or 'various'
  if redis.call('EXISTS', key('over-limit')) == 0 then removeField('keptUnder') end
  return { left = left - batchSize, queued = queued }
end

local function clearPages()
  redis.call('UNLINK', key('pages'), key('over-limit'))
  removeField('keptUnder')
end
