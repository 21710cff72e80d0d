// The HTTP API of Scrapyd, Scrapy's job server, so that its existing clients work with this service.
// As in Scrapyd, a call that fails gets the status 200 and a body with `"status": "error"`.
import { Hono, type MiddlewareHandler } from 'hono';
import { hideSecrets } from '../../api/settings/secrets.js';
import { describeValue, toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import type { Service } from '../service.js';
import type { JobStore } from '../store/job-store.js';
import type { Job } from '../store/job.js';
import { ApiError } from './api-error.js';
import { serveJobOutput } from './job-output.js';
import type { JobService } from './job-service.js';
import { sortForListing } from './job-view.js';
import { readFields, requireField, toJobRequest } from './scrapyd-form.js';

/** One of Scrapyd's operations, which is served at `/NAME.json`. */
interface ScrapydEndpoint {
  readonly method: 'GET' | 'POST';
  readonly needsProject?: boolean;
  /** Returns the fields to add to the response. */
  handle(fields: URLSearchParams): object | Promise<object>;
}

/** Matches the paths whose errors have Scrapyd's form: every `/NAME.json` but `/openapi.json`. */
export const SCRAPYD_PATH = /^\/(?!openapi)\w+\.json$/;
/** Matches the values of cancel.json's `signal` that mean SIGKILL. */
const KILL_SIGNAL = /^(?:(?:SIG)?KILL|9)$/i;
/** An egg is a packaged Python project, which clients upload to Scrapyd. */
const EGG_ENDPOINTS = ['addversion', 'delversion', 'delproject'];
const NO_EGGS = 'Uploading and deleting eggs is not supported: the service runs the project that it was started in.';
const OUTPUT_FILES = [
  { folder: 'logs', kind: 'log', extension: '.log' },
  { folder: 'items', kind: 'items', extension: '.jl' },
] as const;

/** Returns the body of an error in Scrapyd's form. `node` is the machine's host name. */
export function scrapydError(node: string, message: string): object {
  return { node_name: node, status: 'error', message };
}

/** Returns Scrapyd's routes. `limitBody` is the middleware that limits the size of a request's body. */
export function scrapydRoutes(service: Service, jobService: JobService, limitBody: MiddlewareHandler): Hono {
  const { logger, node, settings, store } = service.context;
  const app = new Hono();
  const project = settings.get('BOT_NAME');

  for (const [name, endpoint] of Object.entries(createEndpoints(service, jobService, project))) {
    app.all(`/${name}.json`, limitBody, async (context) => {
      const { method } = endpoint;
      if (context.req.method.replace('HEAD', 'GET') !== method) {
        return context.json(scrapydError(node, `${name}.json takes ${method}.`), 405, { Allow: method });
      }
      try {
        const fields = await readFields(context.req);
        const givenProject = endpoint.needsProject ? requireField(fields, 'project') : fields.get('project');
        if (givenProject && givenProject !== project) {
          throw new UsageError(`There is no project ${describeValue(givenProject)}. This service has "${project}".`);
        }
        const result = await endpoint.handle(fields);
        return context.json({ node_name: node, status: 'ok', ...result });
      } catch (thrown) {
        const err = toError(thrown);
        if (!(err instanceof TscrapyError)) logger.error({ err }, `${name}.json failed: ${err.message}`);
        return context.json(scrapydError(node, err.message));
      }
    });
  }

  for (const name of EGG_ENDPOINTS) {
    app.all(`/${name}.json`, (context) => context.json(scrapydError(node, NO_EGGS)));
  }

  for (const { folder, kind, extension } of OUTPUT_FILES) {
    app.get(`/${folder}/:project/:spider/:file`, async ({ req }) => {
      const file = req.param('file');
      const job = file.endsWith(extension) ? await store.get(file.slice(0, -extension.length)) : undefined;
      if (job && job.spider === req.param('spider') && project === req.param('project')) {
        return serveJobOutput(service.context, job, kind, req.raw.headers);
      }
      throw new ApiError(404, `There is no such job. The path is /${folder}/PROJECT/SPIDER/JOB${extension}.`);
    });
  }
  return app;
}

function createEndpoints(service: Service, jobService: JobService, project: string): Record<string, ScrapydEndpoint> {
  const { store } = service.context;
  return {
    daemonstatus: { method: 'GET', handle: () => store.countByState() },
    listprojects: { method: 'GET', handle: () => ({ projects: [project] }) },
    listversions: { method: 'GET', needsProject: true, handle: () => ({ versions: [] }) },
    listspiders: {
      method: 'GET',
      needsProject: true,
      async handle() {
        const catalog = await service.workspace.loadCatalog();
        return { spiders: catalog.names };
      },
    },
    schedule: {
      method: 'POST',
      needsProject: true,
      async handle(fields) {
        const job = await jobService.submit(toJobRequest(fields));
        return { jobid: job.id };
      },
    },
    status: {
      method: 'GET',
      async handle(fields) {
        const job = await store.get(requireField(fields, 'job'));
        return { currstate: job?.state ?? null };
      },
    },
    cancel: {
      method: 'POST',
      needsProject: true,
      async handle(fields) {
        const job = await store.get(requireField(fields, 'job'));
        if (!job || job.state === 'finished') return { prevstate: null };
        // As with Ctrl-C, a second cancel stops the job at once. `wish` is the latest command that the job was given.
        const force = job.wish === 'close' || KILL_SIGNAL.test(fields.get('signal') ?? '');
        await jobService.close(job.id, force);
        return { prevstate: job.state };
      },
    },
    listjobs: { method: 'GET', handle: () => listJobs(store, project) },
  };
}

async function listJobs(store: JobStore, project: string): Promise<object> {
  // The states are read in the order in which a job goes through them. A job that moves on meanwhile is then read twice
  // and never missed, and is listed in its later state.
  const pending = sortForListing('pending', await store.list('pending'));
  const running = await store.list('running');
  const finished = (await store.list('finished')).reverse();
  const latestById = new Map([...pending, ...running, ...finished].map((job) => [job.id, job]));
  const convert = (jobs: Job[]): object[] =>
    jobs.filter((job) => latestById.get(job.id) === job).map((job) => toScrapydJob(job, project));
  return { pending: convert(pending), running: convert(running), finished: convert(finished) };
}

function toScrapydJob(job: Job, project: string): object {
  const { id, spider, state } = job;
  if (state === 'pending') {
    return { id, project, spider, version: null, settings: hideSecrets(job.settings), args: hideSecrets(job.args) };
  }
  const path = [project, spider, id].map(encodeURIComponent).join('/');
  return {
    id,
    project,
    spider,
    // A job that was cancelled while pending has never started.
    start_time: formatPythonTime(job.startedAt ?? job.finishedAt!),
    ...(state === 'running' ? { pid: job.pid } : { end_time: formatPythonTime(job.finishedAt!) }),
    log_url: `/logs/${path}.log`,
    items_url: `/items/${path}.jl`,
  };
}

/** Formats a time as Scrapyd's clients expect it: local time with microseconds, as in `2026-01-31 09:30:00.123000`. */
function formatPythonTime(time: number): string {
  const zoneOffsetMs = new Date(time).getTimezoneOffset() * 60_000;
  return new Date(time - zoneOffsetMs).toISOString().replace('T', ' ').replace('Z', '000');
}
