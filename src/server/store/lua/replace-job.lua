-- Replaces a job's record, if the record is still the one that the caller has read (compare-and-set). A site is a row
-- of the sites file, and has at most one unfinished job.
--
-- KEYS[1]  jobs      Hash from a job's id to its record as JSON.
-- KEYS[2]  sites     Hash from a site's name to the id of its unfinished job.
-- KEYS[3]  pending   Sorted set of the ids of pending jobs.
-- KEYS[4]  running   Sorted set of the ids of running jobs.
-- KEYS[5]  finished  Sorted set of the ids of finished jobs.
--
-- ARGV[1]  The job's id.
-- ARGV[2]  The record that the caller has read.
-- ARGV[3]  The new record.
-- ARGV[4]  The job's score in the sorted set of its new state.
-- ARGV[5]  The job's site, or '' if it has none.
-- ARGV[6]  The job's old state.
-- ARGV[7]  The job's new state.
-- ARGV[8]  'reopen' if a finished job is queued again and must take its site back, or else 'update'.
--
-- Returns 1 if the record was replaced. Otherwise nothing has changed, and the result is one of:
--   0      The record has changed since the caller read it.
--   An id  The job cannot be reopened, because its site has this unfinished job.

local jobsKey, sitesKey = KEYS[1], KEYS[2]
local stateKeys = { pending = KEYS[3], running = KEYS[4], finished = KEYS[5] }
local id, oldRecord, newRecord, score, site, oldState, newState, mode = unpack(ARGV)

if redis.call('HGET', jobsKey, id) ~= oldRecord then return 0 end
local takesSite = mode == 'reopen' and site ~= ''
if takesSite then
  local unfinishedId = redis.call('HGET', sitesKey, site)
  if unfinishedId then return unfinishedId end
end

redis.call('HSET', jobsKey, id, newRecord)
redis.call('ZREM', stateKeys[oldState], id)
redis.call('ZADD', stateKeys[newState], score, id)
if takesSite then
  redis.call('HSET', sitesKey, site, id)
elseif newState == 'finished' and redis.call('HGET', sitesKey, site) == id then
  redis.call('HDEL', sitesKey, site)
end
return 1
