-- Pushes values to a list. KEYS: the last call, the list. ARGV: the call's number, then the values.
expectType(KEYS[2], 'list', 'Set another REDIS_ITEMS_KEY')

return once(function()
  for i = 2, #ARGV do redis.call('RPUSH', KEYS[2], ARGV[i]) end
  return 0
end)
