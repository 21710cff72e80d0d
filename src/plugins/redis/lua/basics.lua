-- Shared part: helpers with which every script begins. scripts.ts joins the parts of a script into one chunk, in which
-- each part sees the locals of those before it.
-- Defines: now, refuse, typeOf, expectType, readHash, popFromHead, pushAll.
-- Needs: nothing.

-- Lua's unpack fails on a long list, so long lists are sent in pieces.
local MAX_VALUES_PER_COMMAND = 1000

local clock = redis.call('TIME')
-- The time of this call by Redis's clock, in milliseconds since 1970.
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- Ends the script with an error for the user. connection.ts finds the message by the brackets around it.
-- Redis does not undo a failed script's writes, so call this before the first write. Only a crawl that is beyond repair
-- may be refused later.
local function refuse(message)
  error('<<' .. message .. '>>', 0)
end

local function typeOf(keyName)
  return redis.call('TYPE', keyName).ok
end

-- Refuses if the key exists with another type than `expectedType`.
local function expectType(keyName, expectedType, advice)
  local actualType = typeOf(keyName)
  if actualType ~= expectedType and actualType ~= 'none' then
    refuse(keyName .. ' holds a ' .. actualType .. ', not a ' .. expectedType .. '. ' .. advice)
  end
end

-- Returns a hash as a table. Values that look like numbers become numbers.
local function readHash(keyName)
  local fieldsAndValues = redis.call('HGETALL', keyName)
  local hash = {}
  for index = 1, #fieldsAndValues, 2 do
    local value = fieldsAndValues[index + 1]
    hash[fieldsAndValues[index]] = tonumber(value) or value
  end
  return hash
end

-- Removes up to `limit` values from the head of a list, and returns them.
local function popFromHead(listKey, limit)
  local values = redis.call('LRANGE', listKey, 0, limit - 1)
  if #values > 0 then redis.call('LTRIM', listKey, #values, -1) end
  return values
end

-- Appends any number of values to a list.
local function pushAll(listKey, values)
  for first = 1, #values, MAX_VALUES_PER_COMMAND do
    local last = math.min(first + MAX_VALUES_PER_COMMAND - 1, #values)
    redis.call('RPUSH', listKey, unpack(values, first, last))
  end
end
