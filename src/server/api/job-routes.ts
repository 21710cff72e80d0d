import type { Context } from 'hono';
import * as parsers from '../../api/settings/parsers.js';
import { UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import type { ServiceContext } from '../jobs/context.js';
import type { JobStore } from '../store/job-store.js';
import { JOB_STATES, type Job, type JobRequest, type JobState } from '../store/job.js';
import type { JobProgress } from '../store/progress.js';
import { readDeadLettersPage, MAX_DEAD_LETTERS_PER_PAGE } from './dead-letters-page.js';
import { readItemsPage, serveJobOutput } from './job-output.js';
import type { JobService } from './job-service.js';
import { sortForListing, toJobView } from './job-view.js';
import type { JobView, ProgressView } from './response-types.js';
import { defineRoute, type QueryParameter, type Route, type JsonSchema } from './route.js';
import { arrayOf, boolean, integer, mapOf, orNull, ref, string } from './schemas.js';

// The routes under `/api/jobs`. A job is a crawl that the service queues and runs. A "site" is a row of the sites file,
// which lists the scheduled crawls. Each route has a handler and its own description for the OpenAPI document:
// `string`, `integer` and `boolean` are JSON Schemas for that document, whereas `parsers` validate the actual input.

const DEFAULT_PAGE_SIZE = 100;
/** Keeps the limit that is passed to the job store within what SQLite and Redis accept as an integer. */
const MAX_LIST_LIMIT = 2 ** 31;

function parameter<T>(parse: parsers.ValueParser<T>, schema: JsonSchema, description: string): QueryParameter<T> {
  return { parse, schema, description };
}

/** Returns the parameters of a route that lists `noun` in pages. */
function pagingQuery(noun: string): Record<'offset' | 'limit', QueryParameter<number>> {
  return {
    offset: parameter(parsers.nonNegativeInteger, integer, `How many ${noun} to pass over.`),
    limit: parameter(parsers.positiveInteger, integer, `The most ${noun} to give. By default ${DEFAULT_PAGE_SIZE}.`),
  };
}

const byteOffsetQuery = {
  offset: parameter(
    parsers.integer,
    integer,
    'The byte to start at, from the end if negative. X-Next-Offset tells the next.',
  ),
};

const { anyValue: anything, nonNegativeInteger: count, number, optional, recordOf, seconds, text } = parsers;
/**
 * Validates the body of `POST /api/jobs`. Any field may be left out, and `optional` also accepts `null`. `timeLimit` is
 * in seconds and `memoryLimit` in MiB.
 */
const parseNewJob = parsers.objectWith<Partial<Omit<JobRequest, 'outputTarget' | 'trigger'>>>({
  id: text,
  spider: text,
  site: text,
  args: recordOf(anything),
  settings: recordOf(anything),
  priority: number,
  timeLimit: optional(seconds),
  memoryLimit: optional(count),
});

async function createJob(jobService: JobService, { req }: Context): Promise<Job> {
  // The JSON parser's own message would quote the body, which may hold a password.
  const body: unknown = await req.json().catch(() => undefined);
  if (!isPlainObject(body)) throw new UsageError('The body must be a JSON object, such as {"spider": "books"}.');
  const { site, spider, ...rest } = parseNewJob(body, 'The job');
  if (typeof site === 'string' && Object.keys(body).length === 1) return jobService.runSite(site);
  if (site === undefined && spider) return jobService.submit({ spider, ...rest });
  throw new UsageError('A job needs a spider, or else a site and nothing more.');
}

/** Sets the Location header for a job that has just been created, and returns the response's body. */
function respondCreated(context: Context, job: Job): JobView {
  context.header('Location', `/api/jobs/${encodeURIComponent(job.id)}`);
  return toJobView(job);
}

interface ListQuery {
  readonly state?: JobState;
  readonly spider?: string;
  readonly site?: string;
  readonly offset?: number;
  readonly limit?: number;
}

async function listJobs(store: JobStore, query: ListQuery): Promise<JobView[]> {
  const { spider, site, offset = 0, limit = DEFAULT_PAGE_SIZE } = query;
  const states = query.state ? [query.state] : (['running', 'pending', 'finished'] as const);
  // A job that changes its state between two reads must be listed only once.
  const jobsById = new Map<string, Job>();
  for (const state of states) {
    // There can be thousands of finished jobs. With no filter, none is needed past the end of the page.
    const canLimitRead = state === 'finished' && !spider && !site;
    const jobs = await store.list(state, canLimitRead ? Math.min(offset + limit, MAX_LIST_LIMIT) : undefined);
    for (const job of sortForListing(state, jobs)) {
      const isMatch = (!spider || job.spider === spider) && (!site || job.site === site);
      if (isMatch) jobsById.set(job.id, job);
    }
  }
  return [...jobsById.values()].slice(offset, offset + limit).map(toJobView);
}

/** Returns the routes of the REST API under `/api/jobs`. */
export function jobRoutes(service: ServiceContext, jobService: JobService): Route[] {
  const { store } = service;

  async function findProgress(id: string): Promise<JobProgress | undefined> {
    const job = await jobService.find(id);
    return store.getProgress(job.id);
  }

  return [
    defineRoute({
      method: 'get',
      path: '/api/jobs',
      operationId: 'listJobs',
      summary: 'List jobs: the running, then the pending in their order, then the finished from the newest.',
      query: {
        state: parameter(parsers.oneOf(...JOB_STATES), { enum: JOB_STATES }, 'Only those in this state.'),
        spider: parameter(text, string, 'Only those of this spider.'),
        site: parameter(text, string, 'Only those of this row of the sites file.'),
        ...pagingQuery('jobs'),
      },
      response: arrayOf(ref('Job')),
      handle: ({ query }) => listJobs(store, query),
    }),
    defineRoute({
      method: 'post',
      path: '/api/jobs',
      operationId: 'scheduleJob',
      summary: 'Queue a job of a spider, or of a row of the sites file.',
      body: ref('NewJob'),
      response: ref('Job'),
      status: 201,
      handle: async ({ context }) => respondCreated(context, await createJob(jobService, context)),
    }),
    defineRoute({
      method: 'get',
      path: '/api/jobs/{id}',
      operationId: 'getJob',
      summary: 'Show a job.',
      response: ref('Job'),
      handle: async ({ id }) => toJobView(await jobService.find(id)),
    }),
    defineRoute({
      method: 'delete',
      path: '/api/jobs/{id}',
      operationId: 'removeJob',
      summary: 'Remove a finished job, with its log and its copy of the items.',
      response: null,
      status: 204,
      handle: ({ id }) => jobService.remove(id),
    }),
    defineRoute({
      method: 'post',
      path: '/api/jobs/{id}/pause',
      operationId: 'pauseJob',
      summary: 'Have a running job start no more requests.',
      response: ref('Job'),
      handle: async ({ id }) => toJobView(await jobService.pause(id)),
    }),
    defineRoute({
      method: 'post',
      path: '/api/jobs/{id}/resume',
      operationId: 'resumeJob',
      summary: 'Let a paused job go on.',
      response: ref('Job'),
      handle: async ({ id }) => toJobView(await jobService.resume(id)),
    }),
    defineRoute({
      method: 'post',
      path: '/api/jobs/{id}/close',
      operationId: 'closeJob',
      summary: 'End a job once its requests in flight are done, or take it out of the queue.',
      query: { force: parameter(parsers.boolean, boolean, 'Do not wait for those requests.') },
      response: ref('Job'),
      handle: async ({ id, query }) => toJobView(await jobService.close(id, query.force ?? false)),
    }),
    defineRoute({
      method: 'post',
      path: '/api/jobs/{id}/retry',
      operationId: 'retryJob',
      summary: 'Queue a finished job again, to run its dead letters and the rest of its queue into the same feeds.',
      response: ref('Job'),
      handle: async ({ id }) => toJobView(await jobService.retry(id)),
    }),
    defineRoute({
      method: 'post',
      path: '/api/jobs/{id}/rerun',
      operationId: 'rerunJob',
      summary: "Queue a new job with this job's spider, arguments, settings and limits.",
      response: ref('Job'),
      status: 201,
      handle: async ({ id, context }) => respondCreated(context, await jobService.rerun(id)),
    }),
    defineRoute({
      method: 'get',
      path: '/api/jobs/{id}/dead-letters',
      operationId: 'listJobDeadLetters',
      summary: `A page of the failures that a job keeps for a retry, ${MAX_DEAD_LETTERS_PER_PAGE} at most.`,
      query: pagingQuery('dead letters'),
      response: arrayOf(ref('Failure')),
      handle: async ({ id, query: { offset = 0, limit = DEFAULT_PAGE_SIZE } }) =>
        readDeadLettersPage(service, await jobService.find(id), offset, limit),
    }),
    defineRoute({
      method: 'get',
      path: '/api/jobs/{id}/stats',
      operationId: 'getJobStats',
      summary: "A job's stats.",
      response: mapOf({}),
      handle: async ({ id }) => (await findProgress(id))?.stats ?? {},
    }),
    defineRoute({
      method: 'get',
      path: '/api/jobs/{id}/engine',
      operationId: 'getJobEngine',
      summary: "The status of a job's engine in its latest run, or null before the first.",
      response: orNull(ref('Engine')),
      handle: async ({ id }) => (await findProgress(id))?.engine ?? null,
    }),
    defineRoute({
      method: 'get',
      path: '/api/jobs/{id}/progress',
      operationId: 'getJobProgress',
      summary: 'All that the dashboard shows of a job, or null before its first run.',
      response: orNull(ref('Progress')),
      handle: async ({ id }): Promise<ProgressView | null> => (await findProgress(id)) ?? null,
    }),
    defineRoute({
      method: 'get',
      path: '/api/jobs/{id}/log',
      operationId: 'getJobLog',
      summary: "A job's log. It answers a Range request.",
      query: byteOffsetQuery,
      response: 'text/plain',
      handle: async ({ id, query, context }) =>
        serveJobOutput(service, await jobService.find(id), 'log', context.req.raw.headers, query.offset),
    }),
    defineRoute({
      method: 'get',
      path: '/api/jobs/{id}/items',
      operationId: 'listJobItems',
      summary: "A page of a job's items. It is empty only past the last.",
      query: pagingQuery('items'),
      response: arrayOf(mapOf({})),
      async handle({ id, query: { offset = 0, limit = DEFAULT_PAGE_SIZE }, context }) {
        // Large items can make a page shorter than `limit`, so only an empty page marks the end. Each is JSON text
        // already.
        const items = await readItemsPage(service, await jobService.find(id), offset, limit);
        return context.body(`[${items.join(',')}]`, 200, { 'Content-Type': 'application/json' });
      },
    }),
    defineRoute({
      method: 'get',
      path: '/api/jobs/{id}/items.jsonl',
      operationId: 'getJobItems',
      summary: "All of a job's items, as JSON lines. It answers a Range request.",
      query: byteOffsetQuery,
      response: 'application/x-ndjson',
      handle: async ({ id, query, context }) =>
        serveJobOutput(service, await jobService.find(id), 'items', context.req.raw.headers, query.offset),
    }),
  ];
}
