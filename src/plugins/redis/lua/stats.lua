-- Script: merges the changes of one worker's stats into the totals of all workers.
--
-- KEYS[1]  the caller's last call (see once.lua)
-- KEYS[2]  the hash of totals
-- ARGV[1]  the number of this call
-- ARGV[2]  a JSON list of { key, how, value }, where `how` is 'add', 'set', 'max' or 'min', and `value` is a string
-- Returns  0
local statsKey = KEYS[2]
expectType(statsKey, 'hash', 'Set another REDIS_STATS_KEY')

-- Whether a change overwrites the stored value. `old` and `new` are nil if they are missing or are not numbers.
local function overwrites(how, old, new)
  if how == 'set' or not old or not new then return true end
  local isGreater = new > old
  if how == 'max' then return isGreater end
  return not isGreater
end

return runOnce(function()
  for _, change in ipairs(cjson.decode(ARGV[2])) do
    local old = tonumber(redis.call('HGET', statsKey, change.key))
    if change.how == 'add' and old then
      redis.call('HINCRBYFLOAT', statsKey, change.key, change.value)
    elseif overwrites(change.how, old, tonumber(change.value)) then
      redis.call('HSET', statsKey, change.key, change.value)
    end
  end
  return 0
end)
