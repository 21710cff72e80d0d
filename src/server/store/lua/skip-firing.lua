-- Records that a schedule has fired, without queueing a job. This moves the schedule's mark forward, and never back.
-- A mark is the time up to which a schedule has fired, in milliseconds since 1970.
--
-- KEYS[1]  marks  Hash from a schedule's key to its mark.
--
-- ARGV[1]  The schedule's key.
-- ARGV[2]  The current time, which becomes the mark.
--
-- Returns nil.

local marksKey = KEYS[1]
local scheduleKey, now = unpack(ARGV)

local mark = tonumber(redis.call('HGET', marksKey, scheduleKey) or 0)
if mark < tonumber(now) then redis.call('HSET', marksKey, scheduleKey, now) end
