import { define } from './definition.js';
import {
  boolean,
  nonNegativeInteger,
  listOf,
  numberWhere,
  optional,
  port,
  positiveInteger,
  seconds,
  text,
} from './parsers.js';

const days = numberWhere('a number of days, 0 or more', (value) => Number.isFinite(value) && value >= 0);
const leaseTimeout = numberWhere('a number of seconds, 2 or more', (value) => value >= 2 && value <= 1e6);

/** The settings of the service, `tscrapy serve`, which queues crawls as jobs and runs them. */
// prettier-ignore
export const serverSettings = {
  SERVER_HOST: define(text, '127.0.0.1', 'The address that `tscrapy serve` listens on. Any address but loopback needs `SERVER_TOKEN`.'),
  SERVER_PORT: define(port, 6800, 'The port that `tscrapy serve` listens on. 0 picks a free one.'),
  SERVER_TOKEN: define(optional(text), null, 'The secret that callers of the service must send, as a Bearer token or as the password of Basic auth.'),
  SERVER_ALLOWED_HOSTS: define(listOf(text), [], 'Extra host names under which the service may be reached, such as that of a reverse proxy.'),
  SERVER_ALLOWED_SETTINGS: define(listOf(text), [], 'Built-in settings that a caller of the service may set for a job, beyond [those that are always allowed](serve-api.md#settings).'),
  SERVER_MAX_BODY_SIZE: define(positiveInteger, 1024 * 1024, 'The largest request body that the service accepts, in bytes.'),
  SERVER_DIR: define(text, '.tscrapy/server', "The folder in which the service keeps its jobs' logs, items and stored crawls, relative to the config file."),
  SERVER_SITES: define(optional(text), null, 'The sites file, which lists the sites that the service crawls on a schedule, relative to the config file.'),
  SERVER_CSV_DIR: define(text, 'output', 'The folder for the files of sites whose output target is `csv`, relative to the config file.'),
  SERVER_MAX_JOBS: define(nonNegativeInteger, 4, 'The maximum number of jobs that one service runs at once. With 0 it only queues jobs.'),
  SERVER_JOB_TIME_LIMIT: define(seconds, 0, 'The time limit in seconds for a job that has none of its own. 0 is no limit.'),
  SERVER_JOB_MEMORY_LIMIT_MB: define(nonNegativeInteger, 0, 'The memory limit in MiB for a job that has none of its own. 0 is no limit.'),
  SERVER_JOB_RESTARTS: define(nonNegativeInteger, 5, 'How many times the service resumes a job whose process has died, before the job fails.'),
  SERVER_JOB_ITEMS: define(boolean, true, "Keep a copy of each job's items for the service's API. A spider can turn this off for its own jobs."),
  SERVER_JOB_RESUMES: define(boolean, true, "Store each job's crawl, so that the job can be resumed. Turn this off in a spider whose requests cannot be stored."),
  SERVER_STOP_GRACE: define(seconds, 20, 'How many seconds a job that is being stopped gets to finish its requests in flight.'),
  SERVER_KEEP_JOBS: define(nonNegativeInteger, 2000, 'How many finished jobs the service keeps, with their folders. Jobs that can be retried are counted separately, with the same limit. 0 is no limit.'),
  SERVER_KEEP_DAYS: define(days, 30, 'The number of days for which the service keeps a finished job. 0 is no limit.'),
  SERVER_REDIS_URL: define(optional(text), null, 'The URL of the Redis server through which several services share their jobs and their schedule.'),
  SERVER_LEASE_TIMEOUT: define(leaseTimeout, 15, 'With `SERVER_REDIS_URL`, a service that has been silent for this many seconds loses its running jobs.'),
  SERVER_TAKEOVER_AFTER: define(seconds, 600, "With `SERVER_REDIS_URL`, how many seconds a job whose service was lost waits for a service that has the job's folder. After that, another service starts the job from the beginning."),
};
