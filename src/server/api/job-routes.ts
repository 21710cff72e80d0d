import type { Context } from 'hono';
import * as kinds from '../../api/settings/kinds.js';
import { UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import type { Service } from '../service.js';
import { JOB_STATES, type Job, type JobRequest } from '../store/job.js';
import type { Progress } from '../store/progress.js';
import { deadLettersPage, MAX_DEAD_LETTERS_PER_PAGE } from './dead-letters-page.js';
import { itemsPage, outputResponse } from './job-output.js';
import type { JobDesk } from './job-service.js';
import { inOrder, jobView } from './job-view.js';
import { route, type Parameter, type Route, type Schema } from './route.js';
import { arrayOf, flag, integer, mapOf, orNull, ref, string } from './schemas.js';

const parameter = <T>(kind: kinds.Kind<T>, schema: Schema, description: string): Parameter<T> => ({
  kind,
  schema,
  description,
});
const paging = (what: string): Record<'offset' | 'limit', Parameter<number>> => ({
  offset: parameter(kinds.count, integer, `How many ${what} to pass over.`),
  limit: parameter(kinds.positive, integer, `The most ${what} to give. By default 100.`),
});
const fromByte = {
  offset: parameter(
    kinds.integer,
    integer,
    'The byte to start at, from the end if negative. X-Next-Offset tells the next.',
  ),
};

const { anything, count, number, optional, recordOf, seconds, text } = kinds;
const newJobShape = kinds.shape<Partial<Omit<JobRequest, 'outputTarget' | 'trigger'>>>({
  ...{ id: text, spider: text, site: text, args: recordOf(anything), settings: recordOf(anything) },
  ...{ priority: number, timeLimit: optional(seconds), memoryLimit: optional(count) },
});

async function createJob(desk: JobDesk, { req }: Context): Promise<Job> {
  // The parser's own message would quote the body, which may hold a password.
  const body: unknown = await req.json().catch(() => undefined);
  if (!isPlainObject(body)) throw new UsageError('The body must be a JSON object, such as {"spider": "books"}.');
  const { site, spider, ...rest } = newJobShape(body, 'The job');
  if (typeof site === 'string' && Object.keys(body).length === 1) return desk.runSite(site);
  if (site === undefined && spider) return desk.submit({ spider, ...rest });
  throw new UsageError('A job needs a spider, or else a site and nothing more.');
}

/** The operations on jobs. */
export function jobRoutes({ context: service }: Service, desk: JobDesk): Route[] {
  const { store } = service;
  const progressOf = async (id: string): Promise<Progress | undefined> => store.progress((await desk.find(id)).id);
  return [
    route({
      method: 'get',
      path: '/api/jobs',
      operationId: 'listJobs',
      summary: 'List jobs: the running, then the pending in their order, then the finished from the newest.',
      query: {
        state: parameter(kinds.oneOf(...JOB_STATES), { enum: JOB_STATES }, 'Only those in this state.'),
        spider: parameter(text, string, 'Only those of this spider.'),
        site: parameter(text, string, 'Only those of this row of the sites file.'),
        ...paging('jobs'),
      },
      reply: arrayOf(ref('Job')),
      async handle({ query: { state, spider, site, offset = 0, limit = 100 } }) {
        const jobs = new Map<string, Job>();
        for (const one of state ? [state] : (['running', 'pending', 'finished'] as const)) {
          const most = one === 'finished' && !spider && !site ? Math.min(offset + limit, 2 ** 31) : undefined;
          for (const job of inOrder(one, await store.list(one, most))) {
            if ((!spider || job.spider === spider) && (!site || job.site === site)) jobs.set(job.id, job);
          }
        }
        return [...jobs.values()].slice(offset, offset + limit).map(jobView);
      },
    }),
    route({
      method: 'post',
      path: '/api/jobs',
      operationId: 'scheduleJob',
      summary: 'Queue a job of a spider, or of a row of the sites file.',
      body: ref('NewJob'),
      reply: ref('Job'),
      status: 201,
      async handle({ context }) {
        const job = await createJob(desk, context);
        context.header('Location', `/api/jobs/${encodeURIComponent(job.id)}`);
        return jobView(job);
      },
    }),
    route({
      method: 'get',
      path: '/api/jobs/{id}',
      operationId: 'getJob',
      summary: 'Show a job.',
      reply: ref('Job'),
      handle: async ({ id }) => jobView(await desk.find(id)),
    }),
    route({
      method: 'delete',
      path: '/api/jobs/{id}',
      operationId: 'removeJob',
      summary: 'Remove a finished job, with its log and its copy of the items.',
      reply: null,
      status: 204,
      handle: ({ id }) => desk.remove(id),
    }),
    route({
      method: 'post',
      path: '/api/jobs/{id}/pause',
      operationId: 'pauseJob',
      summary: 'Have a running job start no more requests.',
      reply: ref('Job'),
      handle: async ({ id }) => jobView(await desk.pause(id)),
    }),
    route({
      method: 'post',
      path: '/api/jobs/{id}/resume',
      operationId: 'resumeJob',
      summary: 'Let a paused job go on.',
      reply: ref('Job'),
      handle: async ({ id }) => jobView(await desk.resume(id)),
    }),
    route({
      method: 'post',
      path: '/api/jobs/{id}/close',
      operationId: 'closeJob',
      summary: 'End a job once its requests in flight are done, or take it out of the queue.',
      query: { force: parameter(kinds.boolean, flag, 'Do not wait for those requests.') },
      reply: ref('Job'),
      handle: async ({ id, query }) => jobView(await desk.close(id, query.force ?? false)),
    }),
    route({
      method: 'post',
      path: '/api/jobs/{id}/retry',
      operationId: 'retryJob',
      summary: 'Queue a finished job again, to run its dead letters and the rest of its queue into the same feeds.',
      reply: ref('Job'),
      handle: async ({ id }) => jobView(await desk.retry(id)),
    }),
    route({
      method: 'post',
      path: '/api/jobs/{id}/rerun',
      operationId: 'rerunJob',
      summary: "Queue a new job with this job's spider, arguments, settings and limits.",
      reply: ref('Job'),
      status: 201,
      async handle({ id, context }) {
        const job = await desk.rerun(id);
        context.header('Location', `/api/jobs/${encodeURIComponent(job.id)}`);
        return jobView(job);
      },
    }),
    route({
      method: 'get',
      path: '/api/jobs/{id}/dead-letters',
      operationId: 'listJobDeadLetters',
      summary: `A page of the failures that a job keeps for a retry, ${MAX_DEAD_LETTERS_PER_PAGE} at most.`,
      query: paging('dead letters'),
      reply: arrayOf(ref('Failure')),
      handle: async ({ id, query: { offset = 0, limit = 100 } }) =>
        deadLettersPage(service, await desk.find(id), offset, limit),
    }),
    route({
      method: 'get',
      path: '/api/jobs/{id}/stats',
      operationId: 'getJobStats',
      summary: "A job's stats.",
      reply: mapOf({}),
      handle: async ({ id }) => (await progressOf(id))?.stats ?? {},
    }),
    route({
      method: 'get',
      path: '/api/jobs/{id}/engine',
      operationId: 'getJobEngine',
      summary: "The status of a job's engine in its latest run, or null before the first.",
      reply: orNull(ref('Engine')),
      handle: async ({ id }) => (await progressOf(id))?.engine ?? null,
    }),
    route({
      method: 'get',
      path: '/api/jobs/{id}/progress',
      operationId: 'getJobProgress',
      summary: 'All that the dashboard shows of a job, or null before its first run.',
      reply: orNull(ref('Progress')),
      handle: async ({ id }) => (await progressOf(id)) ?? null,
    }),
    route({
      method: 'get',
      path: '/api/jobs/{id}/log',
      operationId: 'getJobLog',
      summary: "A job's log. It answers a Range request.",
      query: fromByte,
      reply: 'text/plain',
      handle: async ({ id, query, context }) =>
        outputResponse(service, await desk.find(id), 'log', context.req.raw.headers, query.offset),
    }),
    route({
      method: 'get',
      path: '/api/jobs/{id}/items',
      operationId: 'listJobItems',
      summary: "A page of a job's items. It is empty only past the last.",
      query: paging('items'),
      reply: arrayOf(mapOf({})),
      async handle({ id, query: { offset = 0, limit = 100 }, context }) {
        const items = await itemsPage(service, await desk.find(id), offset, limit);
        return context.body(`[${items.join(',')}]`, 200, { 'Content-Type': 'application/json' });
      },
    }),
    route({
      method: 'get',
      path: '/api/jobs/{id}/items.jsonl',
      operationId: 'getJobItems',
      summary: "All of a job's items, as JSON lines. It answers a Range request.",
      query: fromByte,
      reply: 'application/x-ndjson',
      handle: async ({ id, query, context }) =>
        outputResponse(service, await desk.find(id), 'items', context.req.raw.headers, query.offset),
    }),
  ];
}
