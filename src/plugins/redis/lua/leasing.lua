-- Hands out what is ready: requests, the seeding, items for the feeds, and other workers' cookies.
local worker = call.worker
-- How long work is kept for an empty-handed worker that has been rung. It is YIELD_MS in redis-scheduler.ts.
local HEAD_START = 50

-- A host's permits are shared: a worker stops when one that waits for work holds fewer than it does.
local function fewestHeldByOthers()
  if state.awaited then return 0 end
  local least = redis.call('ZRANGE', key('hungry'), 0, 1, 'WITHSCORES')
  return tonumber(least[least[1] == worker and 4 or 2]) or math.huge
end

local function leaseFirst(name, entry, id)
  redis.call('ZREM', key('queue', name), entry.member)
  redis.call('HSET', key('leases', worker), id, cmsgpack.pack(entry))
  countQueued(entry, -1)
  count('leased')
  local host = edit(name)
  host.turn = count('turns')
  -- With no delay to keep, the worker need not ask again before it sends.
  local cleared = host.answered == true and not isPaced(host)
  grant(worker, id, name, cleared)
  return { id = id, host = name, data = entry.member:sub(DATA_AT), cleared = cleared, alone = deathsOf(entry) >= DEATHS_BEFORE_ALONE }
end

-- Gives the leases, and why there are no more: `full`, `starved`, `yielded` to another worker, or kept `alone`.
local function lease(limit)
  if state.awaited == worker or now >= (state.awaitedUntil or 0) then
    for _, name in ipairs({ 'awaited', 'awaitedUntil' }) do unset(name) end
  end
  local leases, held, fewest = {}, redis.call('HLEN', key('permits', worker)), fewestHeldByOthers()
  while #leases < limit do
    local name = nextHost()
    if not name then return leases, 'starved' end
    if held + #leases > fewest then return leases, 'yielded' end
    local entry = firstOf(name)
    local suspect = deathsOf(entry) >= DEATHS_BEFORE_ALONE
    if suspect and redis.call('EXISTS', key('leases', worker)) == 1 then return leases, 'alone' end
    table.insert(leases, leaseFirst(name, entry, call.number .. '.' .. #leases))
    if suspect then return leases, 'alone' end
  end
  return leases, 'full'
end

local function leaseSeeding()
  if state.seeding then return nil end
  state.seeding = worker .. ' ' .. call.number
  return tostring(call.number)
end

-- Items stay in `writing` until the worker confirms that its feeds hold them.
local function leaseItems()
  local items = shift(key('outbox'), CHORES)
  if #items > 0 then redis.call('HSET', key('writing'), worker .. ' ' .. call.number, cmsgpack.pack(items)) end
  return items
end

local function exchangeCookies(since)
  for _, cookie in ipairs(call.cookies) do
    redis.call('HSET', key('cookies'), cookie.key, cookie.change)
    redis.call('ZADD', key('cookie-versions'), count('cookieVersion'), cookie.key)
  end
  local changes = {}
  if since == state.cookieVersion then return changes end
  for index, name in ipairs(redis.call('ZRANGEBYSCORE', key('cookie-versions'), since + 1, '+inf')) do
    changes[index] = redis.call('HGET', key('cookies'), name)
  end
  return changes
end

-- One waiting worker is woken. If it leaves work behind, its own call wakes the next.
-- Ringing takes it off the list, so one that holds nothing is awaited: else a caller that has yielded would ask first.
local function ringOne(yielded)
  local least = redis.call('ZRANGE', key('hungry'), 0, 1)
  local other = least[least[1] == worker and 2 or 1]
  if not other then return end
  if yielded and not state.awaited and redis.call('EXISTS', key('permits', other)) == 0 then
    state.awaited, state.awaitedUntil = other, now + HEAD_START
  end
  ring(other)
end
