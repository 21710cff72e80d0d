-- The duplicate filter on its own, beside another store.
-- KEYS: the last call, the seen set, the Bloom filter, the crawls that use them. ARGV: the call's number, JSON.
local seenKey, bloomKey, users = KEYS[2], KEYS[3], KEYS[4]
local call = cjson.decode(ARGV[2])

-- Gives a capacity that is passed or 0, and then 1 for each fingerprint that was seen before.
return once(function()
  local add, passedCapacity = openFilter(seenKey, bloomKey, call.bloom)
  redis.call('ZADD', users, now + call.timeout, call.user)
  local reply = { 0 }
  for index, fingerprint in ipairs(call.fingerprints) do reply[index + 1] = add(fingerprint) and 0 or 1 end
  reply[1] = passedCapacity()
  if call.leave then
    redis.call('ZREM', users, call.user)
    redis.call('ZREMRANGEBYSCORE', users, '-inf', now)
    if call.leave.clear and redis.call('EXISTS', users) == 0 then clearFilter(seenKey, bloomKey, call.bloom) end
  end
  return reply
end)
