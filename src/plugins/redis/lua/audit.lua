-- Shared part: finds out whether Redis has lost a part of the crawl, with commands on the crawl's own keys only.
-- Defines: FIXED_KEYS, findLoss, refuseIfDamaged, watchItemLists, checkCounters, countFilterKeys, noteFilterLoss,
--   saveCrawl.
-- Needs: state.lua.
--
-- Redis evicts whole keys, and never while a script runs. So the crawl's hash keeps a record of the other keys:
--   `keys`                                     which of the keys with fixed names existed when the last script ended
--   `leased`, `permits`, `granted`, `staged`   how many entries the keys of all workers hold
--   `filterKeys`                               how many keys the duplicate filter has
-- A host's record says whether the host has a queue, which hosts.lua checks. If the hash itself is lost, the other keys
-- show that there was a crawl. If every key is lost, only the workers know: see `rejoin` in membership.lua.
--
-- `state` is the crawl's hash as a table. A lease is a request that is lent to a worker, and a permit is one of a
-- host's concurrency slots. `granted` counts the permits that wait to be collected, and `staged` the records of output
-- that is stored but not yet applied. `refuseDamaged` ends the script with an error, and marks the crawl as unusable.
local FIXED_KEYS = {
  'hosts', 'slots', 'ready', 'resting', 'postponed', 'workers', 'calls', 'backlog', 'outbox', 'writing', 'files',
  'cookies', 'cookie-versions', 'seeds', 'failed', 'aside', 'outages', 'abandoned', 'probes', 'pages', 'over-limit',
  'sessions', 'session-cookies',
}
local COUNTERS = { 'leased', 'permits', 'granted', 'staged' }
-- The prefix of the keys whose entries each counter counts.
local COUNTED_KEYS = { leased = 'leases', permits = 'permits', granted = 'granted', staged = 'staged' }
-- Counting visits every worker, so a busy crawl is counted only this often.
local COUNT_INTERVAL_MS = 1000
local MAX_BLOCKS_CHECKED = 100
local MAX_LISTS_WATCHED = 100

-- Returns the first of the keys that does not exist, or nil.
local function findMissingKey(names)
  if #names == 0 or redis.call('EXISTS', unpack(names)) == #names then return nil end
  for _, name in ipairs(names) do
    if redis.call('EXISTS', name) == 0 then return name end
  end
  return nil
end

-- Returns what Redis has lost of the crawl, or nil. It must be called before the script changes any key.
local function findLoss()
  if state.damage then return state.damage end
  if not crawlExisted then
    for _, name in ipairs(FIXED_KEYS) do
      if redis.call('EXISTS', key(name)) == 1 then return 'the key ' .. crawlKey end
    end
    return nil
  end
  local expected = {}
  for name in (state.keys or ''):gmatch('%S+') do
    table.insert(expected, key(name))
  end
  local missing = findMissingKey(expected)
  return missing and 'the key ' .. missing
end

local function refuseIfDamaged()
  local loss = findLoss()
  if loss then refuseDamaged(loss) end
end

-- Returns the actual values of the COUNTERS, by counting the entries of the keys that belong to workers.
local function countEntries()
  local found = { leased = 0, permits = 0, granted = 0, staged = 0 }
  for _, worker in ipairs(redis.call('ZRANGE', key('workers'), 0, -1)) do
    found.leased = found.leased + redis.call('HLEN', key('leases', worker))
    found.permits = found.permits + redis.call('HLEN', key('permits', worker))
    found.granted = found.granted + redis.call('LLEN', key('granted', worker))
    if state.staged ~= 0 then
      for _, id in ipairs(redis.call('HKEYS', key('leases', worker))) do
        found.staged = found.staged + redis.call('LLEN', key('staged', worker, id))
      end
    end
  end
  for _, name in ipairs(redis.call('LRANGE', key('backlog'), 0, -1)) do
    found.staged = found.staged + redis.call('LLEN', name)
  end
  return found
end

-- A crawl that was stored in version 1 or 2 of the key layout (FORMAT in state.lua) has only the counter `leased`. The
-- other counters start from what is in Redis.
if not state.permits then
  local found = countEntries()
  state.permits = found.permits
  state.granted = found.granted
  state.staged = found.staged
end

-- Returns a field of INFO, or nil if this user may not run INFO.
local function readInfo(section, field)
  local text = redis.pcall('INFO', section)
  return type(text) == 'string' and text:match(field .. ':(%S+)') or nil
end

-- Whether Redis has evicted keys since `state.evictions` was read, under a policy that may choose any key.
local function mayHaveEvictedAnyKey()
  if not state.evictions then return false end
  if tonumber(readInfo('stats', 'evicted_keys')) == state.evictions then return false end
  local policy = readInfo('memory', 'maxmemory_policy') or ''
  return policy:match('^allkeys') ~= nil
end

-- Marks the crawl as incomplete if a list to which it has pushed items may have been evicted. A consumer may empty such
-- a list at any time, so a missing list alone proves nothing. `state.lists` has the names of the watched lists as JSON,
-- and `pushedKeyIndexes` has the indexes in KEYS of the lists that this call pushes to.
local function watchItemLists(pushedKeyIndexes)
  if not state.lists and #pushedKeyIndexes == 0 then return end
  local previouslyWatched = state.lists and cjson.decode(state.lists) or {}
  local watched = {}
  local isWatched = {}
  for _, name in ipairs(previouslyWatched) do
    if redis.call('EXISTS', name) == 1 then
      table.insert(watched, name)
      isWatched[name] = true
    elseif mayHaveEvictedAnyKey() then
      state.incomplete = 'the item list ' .. name .. ' disappeared while Redis was evicting keys'
    end
  end
  for _, index in ipairs(pushedKeyIndexes) do
    if not isWatched[KEYS[index]] and #watched < MAX_LISTS_WATCHED then table.insert(watched, KEYS[index]) end
  end
  if #watched > 0 then
    state.lists = cjson.encode(watched)
  else
    removeField('lists')
  end
  if now >= (state.evictionsReadAt or 0) + COUNT_INTERVAL_MS then
    state.evictions = tonumber(readInfo('stats', 'evicted_keys'))
    state.evictionsReadAt = now
  end
end

-- Refuses if the workers' keys have fewer entries than the COUNTERS say. A crawl with no work left is always counted.
local function checkCounters()
  local hasWork = state.queued + state.leased > 0
  local wasCountedRecently = now < (state.countedAt or 0) + COUNT_INTERVAL_MS
  if hasWork and wasCountedRecently then return end
  state.countedAt = now
  local found = countEntries()
  for _, name in ipairs(COUNTERS) do
    if found[name] < state[name] then refuseDamaged('a key ' .. key(COUNTED_KEYS[name], '*')) end
  end
end

-- Returns how many keys of the duplicate filter exist.
local function countFilterKeys()
  local names = { seenKey, bloomKey }
  local blocks = config and config.bloom and config.bloom.blocks or 0
  for block = 0, math.min(blocks, MAX_BLOCKS_CHECKED) - 1 do
    table.insert(names, bloomKey .. ':' .. block)
  end
  return redis.call('EXISTS', unpack(names))
end

-- Counts a loss if the duplicate filter has fewer keys than before. Such a loss repeats work but loses none, so the
-- crawl goes on. After a run has ended, a missing key is no loss, since users then delete the filter to have pages
-- fetched again.
local function noteFilterLoss()
  if state.ended or countFilterKeys() >= (state.filterKeys or 0) then return end
  state.filterLosses = (state.filterLosses or 0) + 1
end

-- Saves the crawl's hash, with the record that the next script checks. It must be the script's last change.
local function saveCrawl()
  local present = {}
  for _, name in ipairs(FIXED_KEYS) do
    if redis.call('EXISTS', key(name)) == 1 then table.insert(present, name) end
  end
  state.keys = table.concat(present, ' ')
  state.filterKeys = countFilterKeys()
  saveState()
end
