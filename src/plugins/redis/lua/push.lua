-- Script: appends values to a list, exactly once even if the call is sent twice. RedisPipeline uses it for items.
--
-- KEYS[1]    the caller's last call (see once.lua)
-- KEYS[2]    the list
-- ARGV[1]    the number of this call
-- ARGV[2..]  the values. With none, the script only checks the key's type.
-- Returns    0
local listKey = KEYS[2]
expectType(listKey, 'list', 'Set another REDIS_ITEMS_KEY')

return runOnce(function()
  for index = 2, #ARGV do
    redis.call('RPUSH', listKey, ARGV[index])
  end
  return 0
end)
