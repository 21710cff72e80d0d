-- Script: takes messages from a list, a set or a sorted set without losing them. Messages that are taken move into a
-- claim. They stay there until the caller acknowledges the claim, and go back if the caller stops renewing it.
--
-- KEYS[1]    the caller's last call (see once.lua)
-- KEYS[2]    the source, to which others push messages
-- KEYS[3]    a sorted set of claim ids, scored by when each expires. The list `KEYS[3]:<id>` has the claim's messages,
--            each followed by its score.
-- KEYS[4]    a list of records of rejected messages
-- ARGV[1]    the number of this call
-- ARGV[2]    JSON with `action` (one of `actions` below) and that action's fields, and always:
--              kind     the source's type: 'list', 'set' or 'zset'
--              advice   what to tell the user if the source has another type
--              timeout  for how many milliseconds a claim lasts
-- ARGV[3..]  messages or records, for the actions that take any
-- Returns    what the action returns, or 0
local LENGTH_COMMANDS = { list = 'LLEN', set = 'SCARD', zset = 'ZCARD' }
-- A killed process may leave thousands of claims. A call returns only this many, so that it cannot block Redis.
local MAX_EXPIRED_CLAIMS = 10

local sourceKey = KEYS[2]
local claimsKey = KEYS[3]
local rejectedKey = KEYS[4]
local call = cjson.decode(ARGV[2])
expectType(sourceKey, call.kind, call.advice)

local function claimKey(id)
  return claimsKey .. ':' .. id
end

-- Adds a message to the source. `score` applies only to a sorted set, and `atHead` only to a list.
local function addMessage(message, score, atHead)
  if call.kind == 'list' then
    redis.call(atHead and 'LPUSH' or 'RPUSH', sourceKey, message)
  elseif call.kind == 'set' then
    redis.call('SADD', sourceKey, message)
  else
    redis.call('ZADD', sourceKey, score, message)
  end
end

-- Removes up to `limit` messages from the source, and returns a list in which each is followed by its score.
local function popMessages(limit)
  if call.kind == 'zset' then return redis.call('ZPOPMAX', sourceKey, limit) end
  local messages
  if call.kind == 'set' then
    messages = redis.call('SPOP', sourceKey, limit)
  else
    messages = popFromHead(sourceKey, limit)
  end
  local messagesAndScores = {}
  for _, message in ipairs(messages) do
    table.insert(messagesAndScores, message)
    table.insert(messagesAndScores, 0)
  end
  return messagesAndScores
end

-- Removes a claim, and returns its messages and their scores.
local function removeClaim(id)
  local messagesAndScores = redis.call('LRANGE', claimKey(id), 0, -1)
  redis.call('DEL', claimKey(id))
  redis.call('ZREM', claimsKey, id)
  return messagesAndScores
end

-- Returns a claim's messages to the source. The last goes first, so that a list gets them back in their old order.
local function giveBackClaim(id)
  local messagesAndScores = removeClaim(id)
  for index = #messagesAndScores - 1, 1, -2 do
    addMessage(messagesAndScores[index], messagesAndScores[index + 1], true)
  end
end

local actions = {}

-- Moves up to `call.limit` messages into the claim `call.id`. Returns the number of other claims, and then the
-- messages.
function actions.take()
  for _, expiredId in ipairs(redis.call('ZRANGEBYSCORE', claimsKey, '-inf', now, 'LIMIT', 0, MAX_EXPIRED_CLAIMS)) do
    giveBackClaim(expiredId)
  end
  local reply = { redis.call('ZCARD', claimsKey) }
  local messagesAndScores = popMessages(call.limit)
  for index = 1, #messagesAndScores, 2 do
    table.insert(reply, messagesAndScores[index])
  end
  if #messagesAndScores > 0 then
    pushAll(claimKey(call.id), messagesAndScores)
    redis.call('ZADD', claimsKey, now + call.timeout, call.id)
  end
  return reply
end

-- Extends the claim `call.id`, unless it has already ended.
function actions.renew()
  redis.call('ZADD', claimsKey, 'XX', now + call.timeout, call.id)
end

-- Ends the claim `call.id`, and discards its messages.
function actions.acknowledge()
  removeClaim(call.id)
end

-- Ends the claims `call.ids`, and discards their messages.
function actions.acknowledgeAll()
  for _, id in ipairs(call.ids) do
    redis.call('UNLINK', claimKey(id))
    redis.call('ZREM', claimsKey, id)
  end
end

-- Ends the claim `call.id`, and returns its messages to the source.
function actions.giveBack()
  giveBackClaim(call.id)
end

-- Adds the messages ARGV[3..] with the score `call.score`.
function actions.push()
  for index = 3, #ARGV do
    addMessage(ARGV[index], call.score, false)
  end
end

-- Keeps ARGV[3], the record of a rejected message.
function actions.reject()
  redis.call('RPUSH', rejectedKey, ARGV[3])
end

-- Removes the rejected record ARGV[3], and adds its message, ARGV[4], to the source.
function actions.restore()
  local removed = redis.call('LREM', rejectedKey, 1, ARGV[3])
  if removed == 1 then addMessage(ARGV[4], 0, false) end
end

-- Returns the numbers of waiting, claimed and rejected messages, and then the first `call.limit` rejected records.
function actions.status()
  local claimed = 0
  for _, id in ipairs(redis.call('ZRANGE', claimsKey, 0, -1)) do
    claimed = claimed + redis.call('LLEN', claimKey(id)) / 2
  end
  local waiting = redis.call(LENGTH_COMMANDS[call.kind], sourceKey)
  local rejected = redis.call('LLEN', rejectedKey)
  local records = redis.call('LRANGE', rejectedKey, 0, call.limit - 1)
  return { waiting, claimed, rejected, unpack(records) }
end

-- Removes all waiting, claimed and rejected messages.
function actions.clear()
  for _, id in ipairs(redis.call('ZRANGE', claimsKey, 0, -1)) do
    removeClaim(id)
  end
  redis.call('UNLINK', sourceKey, rejectedKey)
end

return runOnce(function()
  return actions[call.action]() or 0
end)
