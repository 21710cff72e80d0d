-- Part of the script `sync`: the records of the session pool, with the types of api/scheduler/session-store.ts. The
-- workers decide when a session opens and closes, and this part only records that.
-- Defines: indexSessionCookie, updateSession.
-- Needs: basics.lua, state.lua.
--
-- The hash `sessions` has the record and the version of each place in the pool, as JSON. The sorted set
-- `session-cookies` lists the keys of the sessions' cookies in alphabetical order, so that those of a retired session
-- can be found without reading all cookies.

-- How the key of a session's cookie starts. See http/cookies/session-jars.ts.
local SESSION_COOKIE_PREFIX = '["tscrapy-session:'

local function indexSessionCookie(cookieKey)
  if cookieKey:sub(1, #SESSION_COOKIE_PREFIX) ~= SESSION_COOKIE_PREFIX then return end
  redis.call('ZADD', key('session-cookies'), 0, cookieKey)
end

-- Removes the sessions' cookies whose keys start with `prefix`. Digits follow the prefix, and sort before `~`.
local function removeSessionCookies(prefix)
  local first, last = '[' .. prefix, '(' .. prefix .. '~'
  for _, cookieKey in ipairs(redis.call('ZRANGEBYLEX', key('session-cookies'), first, last)) do
    redis.call('HDEL', key('cookies'), cookieKey)
    redis.call('ZREM', key('cookie-versions'), cookieKey)
  end
  redis.call('ZREMRANGEBYLEX', key('session-cookies'), first, last)
end

-- Applies a SessionChange, if there is one, to the place `index`. Returns a SessionUpdate.
local function updateSession(index, change)
  local stored = redis.call('HGET', key('sessions'), index)
  local place = stored and cjson.decode(stored) or { version = 0 }
  -- The version check refuses a change that was decided on an outdated record.
  local replaced = change ~= nil and change.version == place.version
  if replaced then
    place = { version = place.version + 1, record = change.next }
    redis.call('HSET', key('sessions'), index, cjson.encode(place))
    if change.removeCookies then removeSessionCookies(change.removeCookies) end
  end
  return { now = now, version = place.version, record = place.record, replaced = replaced }
end
