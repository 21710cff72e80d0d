-- Shared part: the archive, which keeps what a retry of failed work needs after the crawl has finished. It is kept
-- apart from the crawl's keys, so that a run without `--retry-failed` begins a new crawl. The archive expires after
-- SCHEDULER_FAILED_EXPIRES.
-- Defines: dropArchive, archiveCrawl, restoreArchive.
-- Needs: basics.lua, state.lua.
--
-- The hash `last` has some fields of the crawl's hash, and `last:<name>` is each key that was moved.
--
-- `failed` is the list of failed work, and `files` has the files that the feeds write to. `probes` has the requests
-- that test whether a host is back, and `pages` the counts for page limits. The duplicate filter (`seenKey` or
-- `bloomKey`) is moved too. `state` is the crawl's hash as a table.
local ARCHIVED_KEYS = {
  'failed', 'files', 'probes', 'pages', 'cookies', 'cookie-versions', 'sessions', 'session-cookies',
}
local ARCHIVED_FIELDS = { 'format', 'config', 'cookieVersion', 'succeeded' }

-- Returns both names of each key, as { live, archived }. `currentBloomKey` is where the Bloom filter's hash is now.
local function archivedKeys(currentBloomKey)
  local keys = {
    { live = seenKey, archived = key('last', 'seen') },
    { live = bloomKey, archived = key('last', 'bloom') },
  }
  local blocks = tonumber(redis.call('HGET', currentBloomKey, 'blocks')) or 0
  for block = 0, blocks - 1 do
    table.insert(keys, { live = bloomKey .. ':' .. block, archived = key('last', 'bloom', block) })
  end
  for _, name in ipairs(ARCHIVED_KEYS) do
    table.insert(keys, { live = key(name), archived = key('last', name) })
  end
  return keys
end

local function dropArchive()
  for _, names in ipairs(archivedKeys(key('last', 'bloom'))) do
    redis.call('UNLINK', names.archived)
  end
  redis.call('DEL', key('last'))
end

-- Moves the dead letters (the failed work), and all that their retry needs, out of the crawl. They expire after
-- `seconds`.
local function archiveCrawl(seconds)
  dropArchive()
  for _, names in ipairs(archivedKeys(bloomKey)) do
    if redis.call('EXISTS', names.live) == 1 then
      redis.call('RENAME', names.live, names.archived)
      redis.call('EXPIRE', names.archived, seconds)
    end
  end
  for _, field in ipairs(ARCHIVED_FIELDS) do
    if state[field] then redis.call('HSET', key('last'), field, state[field]) end
  end
  redis.call('EXPIRE', key('last'), seconds)
end

-- Turns the archive back into a crawl whose start requests are done. Returns whether there was an archive.
local function restoreArchive()
  local fields = readHash(key('last'))
  if not fields.format then return false end
  checkFormat(fields.format)
  for _, names in ipairs(archivedKeys(key('last', 'bloom'))) do
    if redis.call('EXISTS', names.archived) == 1 then
      redis.call('RENAME', names.archived, names.live)
      redis.call('PERSIST', names.live)
    end
  end
  redis.call('DEL', key('last'))
  for field, value in pairs(fields) do
    state[field] = value
  end
  state.format = FORMAT
  state.seeding = 'done'
  config = cjson.decode(state.config)
  return true
end
