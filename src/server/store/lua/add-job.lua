-- Stores the record of a new, pending job. A site is a row of the sites file, and has at most one unfinished job. A
-- firing is one occasion on which a schedule is due to queue a job.
--
-- KEYS[1]  jobs     Hash from a job's id to its record as JSON.
-- KEYS[2]  sites    Hash from a site's name to the id of its unfinished job.
-- KEYS[3]  marks    Hash from a schedule's key to its mark: the time up to which the schedule has fired.
-- KEYS[4]  pending  Sorted set of the ids of pending jobs.
--
-- ARGV[1]  The job's id.
-- ARGV[2]  The job's record as JSON.
-- ARGV[3]  The job's score in the sorted set.
-- ARGV[4]  The job's site, or '' if it has none.
-- ARGV[5]  The key of the schedule that has fired, or '' if a caller queued the job.
-- ARGV[6]  The time at which that firing was due, in milliseconds since 1970.
-- ARGV[7]  The current time, which becomes the schedule's mark.
--
-- Returns nil if the job was added. Otherwise nothing has changed, and the result is one of:
--   { 'fired' }     The firing has already been made.
--   { 'busy', id }  The site has the unfinished job `id`.
--   { 'taken' }     A job with the same id exists.

local jobsKey, sitesKey, marksKey, pendingKey = unpack(KEYS)
local id, record, score, site, scheduleKey, dueAt, now = unpack(ARGV)
local hasSite = site ~= ''
local isScheduled = scheduleKey ~= ''

if isScheduled then
  local mark = tonumber(redis.call('HGET', marksKey, scheduleKey) or 0)
  if mark >= tonumber(dueAt) then return { 'fired' } end
end
if hasSite then
  local unfinishedId = redis.call('HGET', sitesKey, site)
  if unfinishedId then return { 'busy', unfinishedId } end
end
local isNewId = redis.call('HSETNX', jobsKey, id, record) == 1
if not isNewId then return { 'taken' } end

redis.call('ZADD', pendingKey, score, id)
if hasSite then redis.call('HSET', sitesKey, site, id) end
if isScheduled then redis.call('HSET', marksKey, scheduleKey, now) end
