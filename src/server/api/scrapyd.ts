import { Hono, type MiddlewareHandler } from 'hono';
import { hideSecrets } from '../../api/settings/secrets.js';
import { describeValue, toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import type { Service } from '../service.js';
import type { Job } from '../store/job.js';
import { ApiError } from './api-error.js';
import { outputResponse } from './job-output.js';
import type { JobDesk } from './job-service.js';
import { inOrder } from './job-view.js';
import { formOf, required, requestOf } from './scrapyd-form.js';

type Answer = (fields: URLSearchParams) => object | Promise<object>;

export const SCRAPYD_PATH = /^\/(?!openapi)\w+\.json$/;
const NO_EGGS = 'Uploading and deleting eggs is not supported: the service runs the project that it was started in.';

/** Scrapyd's routes, for the clients that exist for it. `limitBody` guards those that read one. */
export function scrapydRoutes(service: Service, desk: JobDesk, limitBody: MiddlewareHandler): Hono {
  const { logger, node, settings, store } = service.context;
  const app = new Hono();
  const project = settings.get('BOT_NAME');
  const failure = (message: string): object => ({ node_name: node, status: 'error', message });

  function answer(method: 'GET' | 'POST', name: string, needsProject: boolean, give: Answer): void {
    app.all(`/${name}.json`, limitBody, async (context) => {
      if (context.req.method.replace('HEAD', 'GET') !== method) {
        return context.json(failure(`${name}.json takes ${method}.`), 405, { Allow: method });
      }
      try {
        const fields = await formOf(context.req);
        const named = needsProject ? required(fields, 'project') : fields.get('project');
        if (named && named !== project) {
          throw new UsageError(`There is no project ${describeValue(named)}. This service has "${project}".`);
        }
        return context.json({ node_name: node, status: 'ok', ...(await give(fields)) });
      } catch (thrown) {
        const err = toError(thrown);
        if (!(err instanceof TscrapyError)) logger.error({ err }, `${name}.json failed: ${err.message}`);
        return context.json(failure(err.message));
      }
    });
  }

  answer('GET', 'daemonstatus', false, () => store.counts());
  answer('GET', 'listprojects', false, () => ({ projects: [project] }));
  answer('GET', 'listversions', true, () => ({ versions: [] }));
  answer('GET', 'listspiders', true, async () => ({ spiders: (await service.workspace.catalog()).names }));
  answer('POST', 'schedule', true, async (fields) => ({ jobid: (await desk.submit(requestOf(fields))).id }));
  answer('GET', 'status', false, async (fields) => ({
    currstate: (await store.get(required(fields, 'job')))?.state ?? null,
  }));
  answer('POST', 'cancel', true, async (fields) => {
    const job = await store.get(required(fields, 'job'));
    if (!job || job.state === 'finished') return { prevstate: null };
    // As with Ctrl-C, the second time stops it at once.
    await desk.close(job.id, job.wish === 'close' || /^(?:(?:SIG)?KILL|9)$/i.test(fields.get('signal') ?? ''));
    return { prevstate: job.state };
  });
  answer('GET', 'listjobs', false, async () => {
    // In the order that jobs go through them, so that one which moves on meanwhile is still seen, in its later state.
    const lists = [inOrder('pending', await store.list('pending')), await store.list('running')];
    lists.push((await store.list('finished')).reverse());
    const latest = new Map(lists.flat().map((job) => [job.id, job]));
    const [pending, running, finished] = lists.map((jobs) =>
      jobs.filter((job) => latest.get(job.id) === job).map((job) => describe(job, project)),
    );
    return { pending, running, finished };
  });
  for (const name of ['addversion', 'delversion', 'delproject']) {
    app.all(`/${name}.json`, (context) => context.json(failure(NO_EGGS)));
  }

  for (const [folder, kind, extension] of [
    ['logs', 'log', '.log'],
    ['items', 'items', '.jl'],
  ] as const) {
    app.get(`/${folder}/:project/:spider/:file`, async ({ req }) => {
      const file = req.param('file');
      const job = file.endsWith(extension) ? await store.get(file.slice(0, -extension.length)) : undefined;
      if (job && job.spider === req.param('spider') && project === req.param('project')) {
        return outputResponse(service.context, job, kind, req.raw.headers);
      }
      throw new ApiError(404, `There is no such job. The path is /${folder}/PROJECT/SPIDER/JOB${extension}.`);
    });
  }
  return app;
}

function describe(job: Job, project: string): object {
  const { id, spider, state } = job;
  if (state === 'pending') {
    return { id, project, spider, version: null, settings: hideSecrets(job.settings), args: hideSecrets(job.args) };
  }
  const place = [project, spider, id].map(encodeURIComponent).join('/');
  return {
    ...{ id, project, spider, start_time: localTime(job.startedAt ?? job.finishedAt!) },
    ...(state === 'running' ? { pid: job.pid } : { end_time: localTime(job.finishedAt!) }),
    ...{ log_url: `/logs/${place}.log`, items_url: `/items/${place}.jl` },
  };
}

/** Clients parse Python's form, which has microseconds and no zone. */
function localTime(time: number): string {
  const shifted = new Date(time - new Date(time).getTimezoneOffset() * 60_000);
  return shifted.toISOString().replace('T', ' ').replace('Z', '000');
}
