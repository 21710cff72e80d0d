import { version } from '../../base/version.js';
import { SITE_SPIDER } from '../schedule/site.js';
import type { Service } from '../service.js';
import { JOB_STATES, OUTCOMES, type Job } from '../store/job.js';
import type { SiteView, SpiderView, StatusView } from './response-types.js';
import { defineRoute, type Route } from './route.js';
import { arrayOf, boolean, object, ref, string } from './schemas.js';
import { toSiteView } from './site-view.js';

const SUMMED_COUNTS = ['pages', 'items', 'errors', 'failed', 'deadLetters'] as const;

/**
 * Returns the routes of the REST API that concern the service as a whole: its spiders, sites, status and metrics. The
 * service queues and runs crawls as "jobs". A "site" is a row of its sites file, which describes a crawl and its
 * schedule. `sitesFaults` are the errors that keep that file from being reloaded.
 */
export function serviceRoutes(service: Service): Route[] {
  const { context, dispatcher, metrics, schedule, workspace } = service;
  const { settings, store } = context;
  return [
    defineRoute({
      method: 'get',
      path: '/api/spiders',
      operationId: 'listSpiders',
      summary: "List the project's spiders, and the built-in one for whole sites.",
      response: arrayOf(object({ name: string, builtIn: boolean })),
      async handle(): Promise<SpiderView[]> {
        const { names } = await workspace.loadCatalog();
        return [...new Set([...names, SITE_SPIDER])].map((name) => ({ name, builtIn: !names.includes(name) }));
      },
    }),
    defineRoute({
      method: 'get',
      path: '/api/sites',
      operationId: 'listSites',
      summary: 'List the sites of the schedule in force, each with its next run.',
      response: arrayOf(ref('Site')),
      handle(): SiteView[] {
        const nextRuns = schedule.nextRuns();
        return schedule.sites.map((site) => toSiteView(site, nextRuns.get(site.name)));
      },
    }),
    defineRoute({
      method: 'get',
      path: '/api/stats',
      operationId: 'getStats',
      summary: 'Totals of all the jobs that are kept.',
      response: ref('Stats'),
      async handle() {
        // A job that changes its state between two reads must be counted only once.
        const jobsById = new Map<string, Job>();
        for (const state of JOB_STATES) {
          for (const job of await store.list(state)) jobsById.set(job.id, job);
        }
        return summarizeJobs([...jobsById.values()]);
      },
    }),
    defineRoute({
      method: 'get',
      path: '/api/status',
      operationId: 'getStatus',
      summary: 'The state of the service, and of the engine of each running job.',
      response: ref('Status'),
      async handle(): Promise<StatusView> {
        const running = await store.list('running');
        const engineEntries = running.map(async ({ id }) => {
          const progress = await store.getProgress(id);
          return [id, progress?.engine ?? null] as const;
        });
        return {
          engines: Object.fromEntries(await Promise.all(engineEntries)),
          project: settings.get('BOT_NAME'),
          node: context.node,
          version,
          store: store.label,
          startedAt: new Date(service.startedAt).toISOString(),
          maxJobs: settings.get('SERVER_MAX_JOBS'),
          jobs: await store.countByState(),
          sites: schedule.sites.length,
          sitesFaults: service.sitesWatcher?.faults ?? [],
          problems: service.problems,
        };
      },
    }),
    defineRoute({
      method: 'get',
      path: '/metrics',
      operationId: 'getMetrics',
      summary: 'Metrics for Prometheus.',
      response: 'text/plain',
      async handle() {
        const text = await metrics.render({
          jobCounts: await store.countByState(),
          activeJobs: dispatcher.activeJobs,
          maxJobs: settings.get('SERVER_MAX_JOBS'),
          siteCount: schedule.sites.length,
          sitesFaultCount: service.sitesWatcher?.faults.length ?? 0,
        });
        return new Response(text, { headers: { 'Content-Type': metrics.contentType } });
      },
    }),
    defineRoute({
      method: 'get',
      path: '/health',
      operationId: 'getHealth',
      summary: 'Answers 200 while the service can run jobs, and otherwise 503.',
      response: object({ status: { enum: ['ok', 'failing'] } }),
      isPublic: true,
      async handle({ context: httpContext }) {
        // The cause of a failure is in the log. It is not shown here, because callers need no token.
        const isHealthy = await store.countByState().then(
          () => service.problems.length === 0,
          () => false,
        );
        return isHealthy ? httpContext.json({ status: 'ok' }, 200) : httpContext.json({ status: 'failing' }, 503);
      },
    }),
  ];
}

/** Returns the body of `GET /api/stats`. */
function summarizeJobs(jobs: readonly Job[]): object {
  const jobsWith = (field: 'state' | 'outcome' | 'spider', value: string): Job[] =>
    jobs.filter((job) => job[field] === value);
  const spiderNames = new Set(jobs.map(({ spider }) => spider));
  const spiderEntries = [...spiderNames].map((name) => {
    const spiderJobs = jobsWith('spider', name);
    return [name, { jobs: spiderJobs.length, ...sumCounts(spiderJobs) }] as const;
  });
  return {
    jobs: Object.fromEntries(JOB_STATES.map((state) => [state, jobsWith('state', state).length])),
    outcomes: Object.fromEntries(OUTCOMES.map((outcome) => [outcome, jobsWith('outcome', outcome).length])),
    ...sumCounts(jobs),
    spiders: Object.fromEntries(spiderEntries),
  };
}

function sumCounts(jobs: readonly Job[]): Record<string, number> {
  const sums: Record<string, number> = {};
  for (const name of SUMMED_COUNTS) sums[name] = jobs.reduce((sum, job) => sum + job.tally[name], 0);
  return sums;
}
