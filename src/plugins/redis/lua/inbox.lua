-- Takes messages from a list, set or sorted set without losing them: they wait in a claim until it is acknowledged,
-- and go back if it is not renewed.
-- KEYS: the last call, the source, its claims, its rejected messages. ARGV: the call's number, JSON, then messages.
local source, claims, rejected = KEYS[2], KEYS[3], KEYS[4]
local call = cjson.decode(ARGV[2])
expectType(source, call.kind, call.advice)

local function put(message, score, first)
  if call.kind == 'list' then return redis.call(first and 'LPUSH' or 'RPUSH', source, message) end
  if call.kind == 'set' then return redis.call('SADD', source, message) end
  return redis.call('ZADD', source, score, message)
end

-- Gives pairs of a message and its score, as one flat list.
local function pop(most)
  if call.kind == 'zset' then return redis.call('ZPOPMAX', source, most) end
  local flat = {}
  for _, message in ipairs(call.kind == 'set' and redis.call('SPOP', source, most) or shift(source, most)) do
    table.insert(flat, message)
    table.insert(flat, 0)
  end
  return flat
end

local function endClaim(id)
  local flat = redis.call('LRANGE', claims .. ':' .. id, 0, -1)
  redis.call('DEL', claims .. ':' .. id)
  redis.call('ZREM', claims, id)
  return flat
end

local function giveBack(id)
  local flat = endClaim(id)
  for i = #flat - 1, 1, -2 do put(flat[i], flat[i + 1], true) end
end

local actions = {}

-- Gives the number of claims that others hold, and then the messages.
function actions.take()
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', claims, '-inf', now)) do giveBack(id) end
  local reply, flat = { redis.call('ZCARD', claims) }, pop(call.most)
  for i = 1, #flat, 2 do table.insert(reply, flat[i]) end
  if #flat > 0 then
    pushAll(claims .. ':' .. call.id, flat)
    redis.call('ZADD', claims, now + call.timeout, call.id)
  end
  return reply
end

function actions.renew()
  redis.call('ZADD', claims, 'XX', now + call.timeout, call.id)
end

function actions.acknowledge()
  endClaim(call.id)
end

function actions.giveBack()
  giveBack(call.id)
end

function actions.push()
  for i = 3, #ARGV do put(ARGV[i], call.score, false) end
end

function actions.reject()
  redis.call('RPUSH', rejected, ARGV[3])
end

-- Swaps the first rejected record, ARGV[3], for its message, ARGV[4].
function actions.restore()
  if redis.call('LREM', rejected, 1, ARGV[3]) == 1 then put(ARGV[4], 0, false) end
end

-- Gives the numbers of waiting, claimed and rejected messages, and then the first rejected records.
function actions.status()
  local claimed = 0
  for _, id in ipairs(redis.call('ZRANGE', claims, 0, -1)) do claimed = claimed + redis.call('LLEN', claims .. ':' .. id) / 2 end
  local waiting = redis.call(({ list = 'LLEN', set = 'SCARD', zset = 'ZCARD' })[call.kind], source)
  return { waiting, claimed, redis.call('LLEN', rejected), unpack(redis.call('LRANGE', rejected, 0, call.most - 1)) }
end

function actions.clear()
  for _, id in ipairs(redis.call('ZRANGE', claims, 0, -1)) do endClaim(id) end
  redis.call('UNLINK', source, rejected)
end

return once(function() return actions[call.action]() or 0 end)
