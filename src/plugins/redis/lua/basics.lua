-- What every script starts with.
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- Ends the script with a message for the user. Redis takes nothing back, so it must come before the first write,
-- unless the crawl is beyond repair.
local function refuse(message)
  error('<<' .. message .. '>>', 0)
end

local function typeOf(name)
  return redis.call('TYPE', name).ok
end

local function expectType(name, wanted, advice)
  local found = typeOf(name)
  if found ~= wanted and found ~= 'none' then
    refuse(name .. ' holds a ' .. found .. ', not a ' .. wanted .. '. ' .. advice)
  end
end

local function readHash(name)
  local flat, hash = redis.call('HGETALL', name), {}
  for i = 1, #flat, 2 do
    hash[flat[i]] = tonumber(flat[i + 1]) or flat[i + 1]
  end
  return hash
end

-- Takes up to `most` values from the head of a list.
local function shift(name, most)
  local values = redis.call('LRANGE', name, 0, most - 1)
  if #values > 0 then redis.call('LTRIM', name, #values, -1) end
  return values
end

local function pushAll(name, values)
  for first = 1, #values, 1000 do
    redis.call('RPUSH', name, unpack(values, first, math.min(first + 999, #values)))
  end
end
