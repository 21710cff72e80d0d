-- Reads the marks of schedules. A mark is the time up to which a schedule has fired, in milliseconds since 1970.
--
-- KEYS[1]    marks  Hash from a schedule's key to its mark.
--
-- ARGV[1]    The current time, which becomes the mark of each schedule that has none yet.
-- ARGV[2..]  The keys of the schedules.
--
-- Returns the marks as a list, in the order of the keys.

local marksKey = KEYS[1]
local now = ARGV[1]

local marks = {}
for index = 2, #ARGV do
  local scheduleKey = ARGV[index]
  redis.call('HSETNX', marksKey, scheduleKey, now)
  marks[index - 1] = tonumber(redis.call('HGET', marksKey, scheduleKey))
end
return marks
