-- Finds out whether Redis has lost a part of the crawl. It needs no command beyond those on the crawl's own keys.
--
-- Redis evicts whole keys, and never while a script runs. So the crawl's hash keeps a record of the other keys:
--   `keys`                                     which of the keys with fixed names existed when the last script ended
--   `leased`, `permits`, `granted`, `staged`   how many entries the keys of all workers hold
--   `filterKeys`                               how many keys the duplicate filter has
-- A host's record says whether the host has a queue, which hosts.lua checks. If the hash itself is lost, the other keys
-- show that there was a crawl. If every key is lost, only the workers know: see `rejoin` in sync.lua.
local FIXED_KEYS = {
  'hosts', 'slots', 'ready', 'resting', 'postponed', 'workers', 'calls', 'backlog', 'outbox', 'writing', 'files',
  'cookies', 'cookie-versions', 'seeds', 'failed', 'aside', 'outages', 'abandoned', 'probes',
}
local COUNTERS = { 'leased', 'permits', 'granted', 'staged' }
local COUNTED_KEYS = { leased = 'leases', permits = 'permits', granted = 'granted', staged = 'staged' }
-- Counting visits every worker, so a busy crawl is counted only this often, in milliseconds.
local COUNT_INTERVAL = 1000
local MOST_BLOCKS_CHECKED = 100
local MOST_LISTS_WATCHED = 100

local function findMissingKey(names)
  if #names == 0 or redis.call('EXISTS', unpack(names)) == #names then return nil end
  for _, name in ipairs(names) do
    if redis.call('EXISTS', name) == 0 then return name end
  end
end

-- Returns what Redis has lost of the crawl, or nil. It must be called before the script changes any key.
local function findLoss()
  if state.damage then return state.damage end
  if kind == 'none' then
    for _, name in ipairs(FIXED_KEYS) do
      if redis.call('EXISTS', key(name)) == 1 then return 'the key ' .. base end
    end
    return nil
  end
  local expected = {}
  for name in (state.keys or ''):gmatch('%S+') do table.insert(expected, key(name)) end
  local missing = findMissingKey(expected)
  return missing and 'the key ' .. missing
end

local function refuseIfDamaged()
  local loss = findLoss()
  if loss then refuseDamaged(loss) end
end

-- Counts the entries of the keys that belong to workers.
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

-- A crawl of format 1 or 2 has only the counter `leased`. The others start from what is there.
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

-- A consumer may empty an item list at any time, so one that is gone is suspect only if Redis has just evicted keys
-- under a policy that could have chosen it. `pushed` holds the numbers in KEYS of the lists that this call pushes to.
local function watchItemLists(pushed)
  if not state.lists and #pushed == 0 then return end
  local watched = {}
  local isWatched = {}
  for _, name in ipairs(state.lists and cjson.decode(state.lists) or {}) do
    if redis.call('EXISTS', name) == 1 then
      table.insert(watched, name)
      isWatched[name] = true
    elseif state.evictions and tonumber(readInfo('stats', 'evicted_keys')) ~= state.evictions then
      if (readInfo('memory', 'maxmemory_policy') or ''):match('^allkeys') then
        state.incomplete = 'the item list ' .. name .. ' disappeared while Redis was evicting keys'
      end
    end
  end
  for _, index in ipairs(pushed) do
    if not isWatched[KEYS[index]] and #watched < MOST_LISTS_WATCHED then table.insert(watched, KEYS[index]) end
  end
  if #watched > 0 then state.lists = cjson.encode(watched) else unset('lists') end
  if now >= (state.evictionsReadAt or 0) + COUNT_INTERVAL then
    state.evictions = tonumber(readInfo('stats', 'evicted_keys'))
    state.evictionsReadAt = now
  end
end

-- Refuses if the workers' keys hold less than they should. A crawl with no work left is always counted.
local function checkCounters()
  if state.queued + state.leased > 0 and now < (state.countedAt or 0) + COUNT_INTERVAL then return end
  state.countedAt = now
  local found = countEntries()
  for _, name in ipairs(COUNTERS) do
    if found[name] < state[name] then refuseDamaged('a key ' .. key(COUNTED_KEYS[name], '*')) end
  end
end

local function countFilterKeys()
  local names = { seenKey, bloomKey }
  local blocks = config and config.bloom and config.bloom.blocks or 0
  for block = 0, math.min(blocks, MOST_BLOCKS_CHECKED) - 1 do table.insert(names, bloomKey .. ':' .. block) end
  return redis.call('EXISTS', unpack(names))
end

-- Losing the duplicate filter repeats work but loses none. Between runs, users delete it to have pages fetched again.
local function checkFilter()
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
