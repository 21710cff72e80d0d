import { version } from '../../base/version.js';
import { siteView } from './site-view.js';
import { SITE_SPIDER } from '../schedule/site.js';
import type { Service } from '../service.js';
import { JOB_STATES, OUTCOMES, type Job } from '../store/job.js';
import { route, type Route } from './route.js';
import { arrayOf, flag, object, ref, string } from './schemas.js';

/** The operations on the service as a whole. */
export function serviceRoutes(service: Service): Route[] {
  const { context, dispatcher, metrics, schedule, workspace } = service;
  const { settings, store } = context;
  return [
    route({
      method: 'get',
      path: '/api/spiders',
      operationId: 'listSpiders',
      summary: "List the project's spiders, and the built-in one for whole sites.",
      reply: arrayOf(object({ name: string, builtIn: flag })),
      async handle() {
        const { names } = await workspace.catalog();
        return [...new Set([...names, SITE_SPIDER])].map((name) => ({ name, builtIn: !names.includes(name) }));
      },
    }),
    route({
      method: 'get',
      path: '/api/sites',
      operationId: 'listSites',
      summary: 'List the sites of the schedule in force, each with its next run.',
      reply: arrayOf(ref('Site')),
      handle() {
        const due = schedule.nextRuns();
        return schedule.sites.map((site) => siteView(site, due.get(site.name)));
      },
    }),
    route({
      method: 'get',
      path: '/api/stats',
      operationId: 'getStats',
      summary: 'Totals of all the jobs that are kept.',
      reply: ref('Stats'),
      async handle() {
        const lists = [];
        for (const state of JOB_STATES) lists.push(await store.list(state));
        return totalsOf([...new Map(lists.flat().map((job) => [job.id, job])).values()]);
      },
    }),
    route({
      method: 'get',
      path: '/api/status',
      operationId: 'getStatus',
      summary: 'The state of the service, and of the engine of each running job.',
      reply: ref('Status'),
      async handle() {
        const running = await store.list('running');
        const engines = running.map(async ({ id }) => [id, (await store.progress(id))?.engine ?? null] as const);
        return {
          engines: Object.fromEntries(await Promise.all(engines)),
          ...{ project: settings.get('BOT_NAME'), node: context.node, version, store: store.label },
          ...{ startedAt: new Date(service.startedAt).toISOString(), maxJobs: settings.get('SERVER_MAX_JOBS') },
          ...{ jobs: await store.counts(), sites: schedule.sites.length, sitesFaults: service.watch?.faults ?? [] },
          problems: service.problems,
        };
      },
    }),
    route({
      method: 'get',
      path: '/metrics',
      operationId: 'getMetrics',
      summary: 'Metrics for Prometheus.',
      reply: 'text/plain',
      async handle() {
        const text = await metrics.text({
          ...{ jobs: await store.counts(), active: dispatcher.active, maxJobs: settings.get('SERVER_MAX_JOBS') },
          ...{ sites: schedule.sites.length, sitesFaults: service.watch?.faults.length ?? 0 },
        });
        return new Response(text, { headers: { 'Content-Type': metrics.contentType } });
      },
    }),
    route({
      method: 'get',
      path: '/health',
      operationId: 'getHealth',
      summary: 'Answers 200 while the service can run jobs, and otherwise 503.',
      reply: object({ status: { enum: ['ok', 'failing'] } }),
      open: true,
      async handle({ context: call }) {
        // The cause is in the log, and not for callers with no token.
        const healthy = await store.counts().then(
          () => service.problems.length === 0,
          () => false,
        );
        return call.json({ status: healthy ? 'ok' : 'failing' }, healthy ? 200 : 503);
      },
    }),
  ];
}

function totalsOf(jobs: readonly Job[]): object {
  const sums = (some: readonly Job[]): object =>
    Object.fromEntries(
      (['pages', 'items', 'errors', 'failed', 'deadLetters'] as const).map((name) => [
        name,
        some.reduce((sum, job) => sum + job.tally[name], 0),
      ]),
    );
  const having = (field: 'state' | 'outcome' | 'spider', value: string): Job[] =>
    jobs.filter((job) => job[field] === value);
  const spiders = [...new Set(jobs.map(({ spider }) => spider))].map((name) => [name, having('spider', name)] as const);
  return {
    jobs: Object.fromEntries(JOB_STATES.map((state) => [state, having('state', state).length])),
    outcomes: Object.fromEntries(OUTCOMES.map((outcome) => [outcome, having('outcome', outcome).length])),
    ...sums(jobs),
    spiders: Object.fromEntries(spiders.map(([name, own]) => [name, { jobs: own.length, ...sums(own) }])),
  };
}
