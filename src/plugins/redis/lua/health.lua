-- Shared part: the health of hosts, with the types of api/scheduler/host-health.ts. The workers decide when an outage
-- begins and ends, and this part only records that. An outage is a time during which a host is down or is suspected to
-- be. A probe is a GET request that has worked before, and is sent again to test whether the host is back.
-- Defines: updateHealth, endOutages, summarizeOutages.
-- Needs: state.lua, hosts.lua.
--
-- A host's `outage`, `outageVersion` and `failures` are in its record in `hosts`. Three more keys serve as indexes:
-- `outages` scores each host that has an outage by the time of its next probe, `abandoned` lists those that the crawl
-- has given up on, and `probes` holds each host's probes as a JSON list.
local MAX_PROBES_LISTED = 100

-- Replaces a host's outage, or ends it if `outage` is nil.
local function setOutage(name, outage)
  local host = editHost(name)
  local wasDown = host.outage and host.outage.state ~= 'suspected'
  host.outage = outage
  host.outageVersion = (host.outageVersion or 0) + 1
  if outage then
    redis.call('ZADD', key('outages'), outage.probeAt, name)
  else
    redis.call('ZREM', key('outages'), name)
    host.failures = nil
    -- A host that was really down gets its concurrency back step by step (see freePermit in hosts.lua).
    if wasDown then host.rampLimit = 1 end
  end
  if outage and outage.state == 'abandoned' then
    redis.call('SADD', key('abandoned'), name)
  else
    redis.call('SREM', key('abandoned'), name)
  end
end

-- Returns a host's probes: the latest one and the very first. If `latest` is given, it is stored as the latest.
local function updateProbes(name, latest)
  local stored = redis.call('HGET', key('probes'), name)
  local probes = stored and cjson.decode(stored) or {}
  if not latest then return probes end
  probes = { latest, probes[#probes] }
  redis.call('HSET', key('probes'), name, cjson.encode(probes))
  return probes
end

-- Applies a HealthChange to a host. Returns a HealthUpdate that lacks only `hasPeers`.
local function updateHealth(name, change)
  local probes = updateProbes(name, change.probe)
  local host = getHost(name)
  -- No request to a host without probes has ever worked, so it can have no outage.
  if change.failed and #probes > 0 then
    editHost(name)
    host.failures = (host.failures or 0) + 1
  end
  -- The version check refuses a change that was decided on an outdated record.
  --
  -- `change.outage` names the version on which the worker decided, and the outage to put in its place as `next`.
  -- Without `next`, the outage ends.
  local replaced = change.outage ~= nil and change.outage.version == (host.outageVersion or 0)
  if replaced then setOutage(name, change.outage.next) end
  return {
    now = now,
    probes = probes,
    failures = host.failures or 0,
    outage = host.outage,
    version = host.outageVersion or 0,
    replaced = replaced,
  }
end

-- Gives hosts a new chance when a worker joins. It ends all outages with `includesAll`, and otherwise only those of the
-- abandoned hosts, since other workers are still probing the rest.
local function endOutages(includesAll)
  local names
  if includesAll then
    names = redis.call('ZRANGE', key('outages'), 0, -1)
  else
    names = redis.call('SMEMBERS', key('abandoned'))
  end
  for _, name in ipairs(names) do
    setOutage(name, nil)
  end
end

-- Returns an OutageSummary, or nil if no host has an outage.
local function summarizeOutages()
  local outages = redis.call('ZCARD', key('outages'))
  if outages == 0 then return nil end
  local abandoned = redis.call('SCARD', key('abandoned'))
  -- `ready` and `resting` list the hosts whose requests can be sent now or after a delay.
  local hasOtherWork = state.leased > 0 or redis.call('EXISTS', key('ready'), key('resting'), key('postponed')) > 0
  return {
    probesDue = redis.call('ZRANGEBYSCORE', key('outages'), '-inf', now, 'LIMIT', 0, MAX_PROBES_LISTED),
    abandoned = abandoned,
    onlyAbandonedLeft = abandoned == outages and not hasOtherWork,
  }
end
