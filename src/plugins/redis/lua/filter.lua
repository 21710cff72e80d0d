-- The duplicate filter: a set of fingerprints, or, given the shape of one, a Bloom filter.
local BLOOM_FORMAT = 1

-- A filter that exists keeps its shape, whatever the settings say now.
local function openBloom(name, shape)
  local bloom = readHash(name)
  if (bloom.format or BLOOM_FORMAT) > BLOOM_FORMAT then
    refuse('the Bloom filter ' .. name .. ' has a newer format than this tscrapy reads. Upgrade tscrapy')
  end
  return bloom.format and bloom or shape
end

local function addToBloom(name, bloom, fingerprint)
  local digest = redis.sha1hex(fingerprint)
  local function part(from, to) return tonumber(digest:sub(from, to), 16) end
  local block, bit, step = part(1, 8) % bloom.blocks, part(9, 20) % bloom.bits, part(21, 32) % bloom.bits
  local command = { 'BITFIELD', name .. ':' .. block }
  for i = 1, bloom.hashes do
    for _, word in ipairs({ 'SET', 'u1', bit, 1 }) do table.insert(command, word) end
    -- Enhanced double hashing: a step that grows never falls into a short cycle.
    bit, step = (bit + step) % bloom.bits, (step + i) % bloom.bits
  end
  for _, old in ipairs(redis.call(unpack(command))) do
    if old == 0 then
      if not bloom.format then
        bloom.format = BLOOM_FORMAT
        for field, value in pairs(bloom) do redis.call('HSET', name, field, value) end
      end
      bloom.count = redis.call('HINCRBY', name, 'count', 1)
      return true
    end
  end
  return false
end

-- Gives a function that adds a fingerprint and says whether it was new, and one that gives a capacity that is passed.
local function openFilter(setName, bloomName, shape)
  if not shape then
    expectType(setName, 'set', 'Set another SCHEDULER_DUPEFILTER_KEY')
    return function(fingerprint) return redis.call('SADD', setName, fingerprint) == 1 end, function() return 0 end
  end
  local bloom = openBloom(bloomName, shape)
  return function(fingerprint) return addToBloom(bloomName, bloom, fingerprint) end,
    function() return (bloom.count or 0) > bloom.capacity and bloom.capacity or 0 end
end

-- `shape` tells the number of blocks if the Bloom filter has lost its hash.
local function clearFilter(setName, bloomName, shape)
  local blocks = tonumber(redis.call('HGET', bloomName, 'blocks')) or (shape and shape.blocks) or 0
  for block = 0, blocks - 1 do
    redis.call('UNLINK', bloomName .. ':' .. block)
  end
  redis.call('UNLINK', setName, bloomName)
end
