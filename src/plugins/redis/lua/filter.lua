-- Shared part: the duplicate filter, which is either a set of fingerprints or a Bloom filter.
-- Defines: openFilter, addToFilter, exceededCapacity, clearFilter.
-- Needs: basics.lua.
--
-- A Bloom filter is a hash with its `format`, its `count` and its shape: `capacity`, `blocks`, `bits` (in each block)
-- and `hashes`. Its bits are in the strings `<hash>:0`, `<hash>:1` and so on. All bits of a fingerprint are in one
-- block.
local BLOOM_FORMAT = 1

-- Returns the fields of the Bloom filter. One that exists keeps its shape, whatever the settings say now.
local function readBloom(hashKey, shape)
  local stored = readHash(hashKey)
  if not stored.format then return shape end
  if stored.format > BLOOM_FORMAT then
    refuse('the Bloom filter ' .. hashKey .. ' has a newer format than this tscrapy reads. Upgrade tscrapy')
  end
  return stored
end

-- Sets the bits of a fingerprint, and returns whether any of them was 0.
local function setBloomBits(hashKey, bloom, fingerprint)
  local digest = redis.sha1hex(fingerprint)
  local block = tonumber(digest:sub(1, 8), 16) % bloom.blocks
  local offset = tonumber(digest:sub(9, 20), 16) % bloom.bits
  local step = tonumber(digest:sub(21, 32), 16) % bloom.bits
  local command = { 'BITFIELD', hashKey .. ':' .. block }
  for round = 1, bloom.hashes do
    for _, argument in ipairs({ 'SET', 'u1', offset, 1 }) do
      table.insert(command, argument)
    end
    -- Enhanced double hashing: a step that grows never falls into a short cycle.
    offset = (offset + step) % bloom.bits
    step = (step + round) % bloom.bits
  end
  for _, oldBit in ipairs(redis.call(unpack(command))) do
    if oldBit == 0 then return true end
  end
  return false
end

local function addToBloom(hashKey, bloom, fingerprint)
  local isNew = setBloomBits(hashKey, bloom, fingerprint)
  if not isNew then return false end
  -- The hash is created with the first fingerprint.
  if not bloom.format then
    bloom.format = BLOOM_FORMAT
    for field, value in pairs(bloom) do
      redis.call('HSET', hashKey, field, value)
    end
  end
  bloom.count = redis.call('HINCRBY', hashKey, 'count', 1)
  return true
end

-- Returns a handle for the functions below: of a Bloom filter if `shape` is given, and otherwise of the set.
local function openFilter(setKey, hashKey, shape)
  if shape then return { key = hashKey, bloom = readBloom(hashKey, shape) } end
  expectType(setKey, 'set', 'Set another SCHEDULER_DUPEFILTER_KEY')
  return { key = setKey }
end

-- Adds a fingerprint, and returns whether it is new.
local function addToFilter(filter, fingerprint)
  if filter.bloom then return addToBloom(filter.key, filter.bloom, fingerprint) end
  return redis.call('SADD', filter.key, fingerprint) == 1
end

-- Returns the capacity of a Bloom filter that contains more fingerprints than that, and otherwise 0.
local function exceededCapacity(filter)
  local bloom = filter.bloom
  if bloom and (bloom.count or 0) > bloom.capacity then return bloom.capacity end
  return 0
end

-- Removes both kinds of filter. `shape`, if given, supplies the number of blocks when Redis has lost the hash.
local function clearFilter(setKey, hashKey, shape)
  local blocks = tonumber(redis.call('HGET', hashKey, 'blocks')) or (shape and shape.blocks) or 0
  for block = 0, blocks - 1 do
    redis.call('UNLINK', hashKey .. ':' .. block)
  end
  redis.call('UNLINK', setKey, hashKey)
end
