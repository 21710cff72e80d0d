-- Merges one worker's changes into the stats of all. KEYS: the last call, the hash. ARGV: the call's number, JSON.
local stats = KEYS[2]
expectType(stats, 'hash', 'Set another REDIS_STATS_KEY')

return once(function()
  for _, change in ipairs(cjson.decode(ARGV[2])) do
    local old, new = tonumber(redis.call('HGET', stats, change.key)), tonumber(change.value)
    if change.how == 'add' and old then
      redis.call('HINCRBYFLOAT', stats, change.key, change.value)
    elseif not old or not new or change.how == 'set' or (change.how == 'max') == (new > old) then
      redis.call('HSET', stats, change.key, change.value)
    end
  end
  return 0
end)
