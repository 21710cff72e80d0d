import { define } from './definition.js';
import { boolean, count, listOf, numeric, optional, positive, seconds, text } from './kinds.js';

const port = numeric('a port number', (value) => Number.isInteger(value) && value >= 0 && value < 65536);
const days = numeric('a number of days, 0 or more', (value) => Number.isFinite(value) && value >= 0);
const leaseTimeout = numeric('a number of seconds, 2 or more', (value) => value >= 2 && value <= 1e6);

// prettier-ignore
export const serverSettings = {
  SERVER_HOST: define(text, '127.0.0.1', 'The address that `tscrapy serve` listens on. Any but loopback needs a token.'),
  SERVER_PORT: define(port, 6800, 'Its port. 0 picks a free one.'),
  SERVER_TOKEN: define(optional(text), null, 'What callers must send, as a Bearer token or a Basic password.'),
  SERVER_ALLOWED_HOSTS: define(listOf(text), [], 'More names under which the service is reached, such as that of a proxy.'),
  SERVER_ALLOWED_SETTINGS: define(listOf(text), [], 'More built-in settings that a caller may give a job.'),
  SERVER_MAX_BODY_SIZE: define(positive, 1024 * 1024, "The largest body of a caller's request, in bytes."),
  SERVER_DIR: define(text, '.tscrapy/server', "The folder of the jobs' logs, items and stored crawls, relative to the config file."),
  SERVER_SITES: define(optional(text), null, 'The sites file, relative to the config file.'),
  SERVER_CSV_DIR: define(text, 'output', 'Where sites with the output target `csv` write, relative to the config file.'),
  SERVER_MAX_JOBS: define(count, 4, 'The most jobs that one service runs at once. With 0 it only queues them.'),
  SERVER_JOB_TIME_LIMIT: define(seconds, 0, 'Seconds for a job that states no limit of its own. 0 is no limit.'),
  SERVER_JOB_MEMORY_LIMIT_MB: define(count, 0, 'MiB for a job that states no limit of its own. 0 is no limit.'),
  SERVER_JOB_RESTARTS: define(count, 5, 'How often a job whose process dies is resumed before it fails.'),
  SERVER_JOB_ITEMS: define(boolean, true, "Keep a copy of a job's items for the API. A spider can turn it off."),
  SERVER_JOB_RESUMES: define(boolean, true, "Store a job's crawl, so that it resumes. A spider whose requests cannot be stored turns it off."),
  SERVER_STOP_GRACE: define(seconds, 20, 'Seconds for which a stopping job may finish its requests in flight.'),
  SERVER_KEEP_JOBS: define(count, 2000, 'How many finished jobs are kept, with their folders. As many again are kept of those that can be retried. 0 is no limit.'),
  SERVER_KEEP_DAYS: define(days, 30, 'Days for which they are kept. 0 is no limit.'),
  SERVER_REDIS_URL: define(optional(text), null, 'The Redis through which services share their jobs and schedule.'),
  SERVER_LEASE_TIMEOUT: define(leaseTimeout, 15, 'With Redis: seconds of silence after which a service loses its running jobs.'),
  SERVER_TAKEOVER_AFTER: define(seconds, 600, 'With Redis: seconds for which such a job waits for a service that has its folder, before another begins it anew.'),
};
