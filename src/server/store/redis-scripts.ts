/** Each script's KEYS are these, after the project's prefix. */
export const SCRIPT_KEYS = ['jobs', 'sites', 'marks', 'progress', 'pending', 'running', 'finished'] as const;

const NAMES = `
  local jobs, sites, marks, progress = unpack(KEYS)
  local listed = { pending = KEYS[5], running = KEYS[6], finished = KEYS[7] }
  local function markOf(key) return tonumber(redis.call('HGET', marks, key) or 0) end`;

/** Each change to the records of jobs is one script. */
export const SCRIPTS = {
  add: `${NAMES}
    local id, data, rank, site, key, due, now = unpack(ARGV)
    if key ~= '' and markOf(key) >= tonumber(due) then return { 'fired' } end
    local other = site ~= '' and redis.call('HGET', sites, site)
    if other then return { 'busy', other } end
    if redis.call('HSETNX', jobs, id, data) == 0 then return { 'taken' } end
    redis.call('ZADD', listed.pending, rank, id)
    if site ~= '' then redis.call('HSET', sites, site, id) end
    if key ~= '' then redis.call('HSET', marks, key, now) end`,
  replace: `${NAMES}
    local id, old, data, rank, site, from, to = unpack(ARGV)
    if redis.call('HGET', jobs, id) ~= old then return 0 end
    redis.call('HSET', jobs, id, data)
    redis.call('ZREM', listed[from], id)
    redis.call('ZADD', listed[to], rank, id)
    if to == 'finished' and redis.call('HGET', sites, site) == id then redis.call('HDEL', sites, site) end
    return 1`,
  // Returns 1, or 0 if the record is no longer `old`, or the id of the unfinished job that has the site.
  reopen: `${NAMES}
    local id, old, data, rank, site = unpack(ARGV)
    if redis.call('HGET', jobs, id) ~= old then return 0 end
    local other = site ~= '' and redis.call('HGET', sites, site)
    if other then return other end
    redis.call('HSET', jobs, id, data)
    redis.call('ZREM', listed.finished, id)
    redis.call('ZADD', listed.pending, rank, id)
    if site ~= '' then redis.call('HSET', sites, site, id) end
    return 1`,
  remove: `${NAMES}
    local id = ARGV[1]
    if redis.call('ZREM', listed.finished, id) == 0 then return end
    redis.call('HDEL', jobs, id)
    redis.call('HDEL', progress, id)`,
  marks: `${NAMES}
    local times = {}
    for index = 2, #ARGV do
      redis.call('HSETNX', marks, ARGV[index], ARGV[1])
      times[index - 1] = markOf(ARGV[index])
    end
    return times`,
  skip: `${NAMES}
    local key, now = unpack(ARGV)
    if markOf(key) < tonumber(now) then redis.call('HSET', marks, key, now) end`,
};
