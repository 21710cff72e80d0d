-- Removes a job's record and progress, if the job is finished.
--
-- KEYS[1]  jobs      Hash from a job's id to its record as JSON.
-- KEYS[2]  progress  Hash from a job's id to its progress as JSON.
-- KEYS[3]  finished  Sorted set of the ids of finished jobs.
--
-- ARGV[1]  The job's id.
--
-- Returns nil.

local jobsKey, progressKey, finishedKey = unpack(KEYS)
local id = ARGV[1]

local wasFinished = redis.call('ZREM', finishedKey, id) == 1
if not wasFinished then return end
redis.call('HDEL', jobsKey, id)
redis.call('HDEL', progressKey, id)
