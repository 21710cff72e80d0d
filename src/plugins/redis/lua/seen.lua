-- Script: the duplicate filter on its own, for a crawl whose queue is not in Redis. It checks and adds fingerprints,
-- and records which processes use the filter, so that the last one can clear it.
--
-- KEYS[1]  the caller's last call (see once.lua)
-- KEYS[2]  the seen set
-- KEYS[3]  the Bloom filter's hash
-- KEYS[4]  a sorted set of the processes that use the filter, scored by when each times out
-- ARGV[1]  the number of this call
-- ARGV[2]  JSON with these fields:
--            fingerprints  the fingerprints to add
--            bloom         the shape of a Bloom filter; without it the seen set is used
--            user          the caller's name
--            timeout       for how many milliseconds the caller counts as a user
--            leave         present in the caller's last call; with `leave.clear`, the last user clears the filter
-- Returns  a list. Its first element is the Bloom filter's capacity if that is exceeded, or else 0.
--          Then follows, for each fingerprint, 1 if it was seen before and 0 if it is new.
local seenKey = KEYS[2]
local bloomKey = KEYS[3]
local usersKey = KEYS[4]
local call = cjson.decode(ARGV[2])

local function leave()
  redis.call('ZREM', usersKey, call.user)
  redis.call('ZREMRANGEBYSCORE', usersKey, '-inf', now)
  if call.leave.clear and redis.call('EXISTS', usersKey) == 0 then clearFilter(seenKey, bloomKey, call.bloom) end
end

return runOnce(function()
  local filter = openFilter(seenKey, bloomKey, call.bloom)
  redis.call('ZADD', usersKey, now + call.timeout, call.user)
  local reply = { 0 }
  for index, fingerprint in ipairs(call.fingerprints) do
    local isNew = addToFilter(filter, fingerprint)
    reply[index + 1] = isNew and 0 or 1
  end
  reply[1] = exceededCapacity(filter)
  if call.leave then leave() end
  return reply
end)
