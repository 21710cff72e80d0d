-- Makes a script safe to run twice. KEYS[1] keeps the caller's last call, and ARGV[1] numbers this one.
local function once(run)
  local number, last = tonumber(ARGV[1]), redis.call('GET', KEYS[1])
  last = last and cmsgpack.unpack(last)
  if last and last.number >= number then return last.reply end
  local reply = run()
  -- Only a Redis out of memory refuses this, and then only if the call has changed nothing.
  redis.pcall('SET', KEYS[1], cmsgpack.pack({ number = number, reply = reply }), 'EX', 24 * 3600)
  return reply
end
