-- Shared part: makes a script safe to send twice, as script-caller.ts does when a reply is lost. The caller numbers its
-- calls and makes one at a time, so a call with a known number gets its first reply again and changes nothing.
-- Defines: runOnce.
-- Needs: KEYS[1], which keeps the number and reply of the caller's last call, and ARGV[1], the number of this call.
local LAST_CALL_TTL_SECONDS = 24 * 3600

-- Returns the result of `action`, which is run only if this call is new.
local function runOnce(action)
  local number = tonumber(ARGV[1])
  local stored = redis.call('GET', KEYS[1])
  local lastCall = stored and cmsgpack.unpack(stored)
  if lastCall and lastCall.number >= number then return lastCall.reply end

  local reply = action()
  -- Only a Redis that is out of memory refuses this write, and only if the call has changed nothing.
  redis.pcall('SET', KEYS[1], cmsgpack.pack({ number = number, reply = reply }), 'EX', LAST_CALL_TTL_SECONDS)
  return reply
end
