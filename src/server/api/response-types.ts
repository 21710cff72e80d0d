// The JSON that the REST API returns, as TypeScript types. The routes build their responses as these types, and the
// dashboard reads them as the same types. `schemas.ts` describes the same responses for OpenAPI. A job is a crawl that
// the service queues and runs. It is `incomplete` if some of its requests were never sent, as when it gave up on a
// host.
//
// This file imports nothing, because the dashboard is checked against the browser's types and without Node's.

/** The number of jobs in each state. */
export interface JobCountsView {
  readonly pending: number;
  readonly running: number;
  readonly finished: number;
}

/** A job's failures that have one cause. */
export interface FailureGroupView {
  readonly cause: string;
  readonly count: number;
  /** The first failure of the group. */
  readonly sample: { readonly url: string; readonly error: string };
}

/**
 * A job, from `GET /api/jobs/{id}`. Times are in ISO 8601. `Job` in `store/job.ts` documents the fields of the same
 * name.
 */
export interface JobView {
  readonly id: string;
  readonly spider: string;
  readonly site: string | null;
  readonly trigger: 'api' | 'schedule' | 'sitemaps';
  readonly state: keyof JobCountsView;
  readonly paused: boolean;
  /** Whether a caller has asked to stop the job, which has yet to finish. */
  readonly closing: boolean;
  readonly outcome: 'success' | 'incomplete' | 'cancelled' | 'limited' | 'failed' | null;
  readonly reason: string | null;
  readonly error: string | null;
  /** Secrets in `args` and `settings` are masked. */
  readonly args: Readonly<Record<string, unknown>>;
  readonly settings: Readonly<Record<string, unknown>>;
  readonly priority: number;
  /** In seconds. */
  readonly timeLimit: number | null;
  /** In MiB. */
  readonly memoryLimit: number | null;
  readonly node: string | null;
  readonly pid: number | null;
  /** How often the job has been started or resumed. */
  readonly runs: number;
  readonly createdAt: string;
  readonly startedAt: string | null;
  readonly finishedAt: string | null;
  readonly ranSeconds: number;
  readonly pages: number;
  readonly items: number;
  readonly errors: number;
  readonly failed: number;
  readonly queued: number;
  /** Failed requests and items that are kept for a retry. */
  readonly deadLetters: number;
  readonly failures: readonly FailureGroupView[];
  readonly incomplete: boolean;
  readonly retries: number;
  /** Whether the job is finished and has left work that a retry would do. */
  readonly retryable: boolean;
}

/** The part of `GET /api/jobs/{id}/progress` that the dashboard reads. Times are milliseconds since 1970. */
export interface ProgressView {
  readonly engine: { readonly downloading: number };
  readonly stats: Readonly<Record<string, unknown>>;
  readonly memoryBytes: number;
  /** The latest items, oldest first. */
  readonly samples: readonly unknown[];
  /** The latest errors in the job's log, oldest first. */
  readonly errors: readonly { readonly time: number; readonly message: string }[];
  readonly series: readonly (readonly [time: number, pages: number, items: number, queued: number])[];
}

/** A row of the sites file, which lists the scheduled crawls, from `GET /api/sites` or `tscrapy sites --json`. */
export interface SiteView {
  readonly name: string;
  /** The row's number in the file. */
  readonly row: number;
  readonly spider: string;
  readonly args: unknown;
  readonly outputTarget: string | null;
  /** A cron expression, or `null` for a site that runs only on demand. */
  readonly schedule: string | null;
  readonly timezone: string;
  readonly checkSitemapHours: number | null;
  /** In ISO 8601. */
  readonly nextRun: string | null;
}

/** A spider, from `GET /api/spiders`. */
export interface SpiderView {
  readonly name: string;
  readonly builtIn: boolean;
}

/** The state of the service, from `GET /api/status`. */
export interface StatusView {
  /** The engine's status for each running job, by the job's id. */
  readonly engines: Readonly<Record<string, unknown>>;
  readonly project: string;
  /** The host name of the service's machine. */
  readonly node: string;
  readonly version: string;
  /** Where the jobs are kept: the path of a SQLite file, or the address of a Redis. */
  readonly store: string;
  readonly startedAt: string;
  readonly maxJobs: number;
  readonly jobs: JobCountsView;
  /** The number of sites in the schedule. */
  readonly sites: number;
  /** The errors in the sites file that keep it from being reloaded. */
  readonly sitesFaults: readonly string[];
  /** What keeps the service from running jobs or firing schedules now. */
  readonly problems: readonly string[];
}

/** The body of a response with an error status. */
export interface ErrorView {
  readonly error: string;
}
