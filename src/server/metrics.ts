import { Counter, Gauge, Registry } from 'prom-client';
import type { EngineStatus } from '../api/context.js';
import type { RunListener, Supervision } from './jobs/active-job.js';
import type { Job } from './store/job.js';

/** The state of a service at the moment of a scrape. */
export interface Readings {
  readonly jobs: Readonly<Record<string, number>>;
  readonly active: Iterable<Supervision>;
  readonly maxJobs: number;
  readonly sites: number;
  readonly sitesFaults: number;
}

/** A service's metrics for Prometheus. The counters hold its own work, so those of several services add up. */
export class ServiceMetrics implements RunListener {
  readonly contentType = Registry.PROMETHEUS_CONTENT_TYPE;
  private readonly registry = new Registry();
  private readonly totals = {
    succeeded: this.counter('pages_total', 'Requests that succeeded.', 'spider'),
    items: this.counter('items_total', 'Items that passed the pipelines.', 'spider'),
    errors: this.counter('errors_total', 'Errors thrown by callbacks, middlewares and pipelines.', 'spider'),
    failed: this.counter('failed_requests_total', 'Requests that failed.', 'spider'),
  };
  private readonly ended = this.counter('jobs_finished_total', 'Jobs that ended here.', 'spider', 'outcome');

  progressed({ spider }: Job, before: EngineStatus | undefined, now: EngineStatus): void {
    for (const name of ['succeeded', 'items', 'errors', 'failed'] as const) {
      this.totals[name].inc({ spider }, now[name] - (before?.[name] ?? 0));
    }
  }

  finished({ spider, outcome }: Job): void {
    this.ended.inc({ spider, outcome: outcome! });
  }

  text({ jobs, active, maxJobs, sites, sitesFaults }: Readings): Promise<string> {
    const now = new Registry();
    const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
      new Gauge({ name: `tscrapy_${name}`, help, labelNames, registers: [now] });
    const byState = gauge('jobs', 'Jobs in the store, which services on Redis share.', 'state');
    for (const [state, count] of Object.entries(jobs)) byState.set({ state }, count);
    gauge('max_jobs', 'The most jobs that this service runs at once.').set(maxJobs);
    gauge('sites', 'Sites in the schedule in force.').set(sites);
    gauge('sites_file_faults', 'Faults that keep the sites file from being reloaded.').set(sitesFaults);
    gauge('resident_memory_bytes', "The memory of the service's process.").set(process.memoryUsage.rss());

    const running = gauge('running_jobs', 'Jobs that run here.', 'spider');
    const queued = gauge('queued_requests', 'Requests in the queues of those jobs.', 'spider');
    const downloading = gauge('downloading_requests', 'Their requests in flight.', 'spider');
    const deadLetters = gauge('dead_letters', 'Failures that they keep for a retry.', 'spider');
    const memory = gauge('job_memory_bytes', 'The memory of their processes.', 'spider');
    for (const { job, progress } of active) {
      const labels = { spider: job.spider };
      running.inc(labels);
      queued.inc(labels, progress?.engine.queued ?? 0);
      downloading.inc(labels, progress?.engine.downloading ?? 0);
      deadLetters.inc(labels, progress?.engine.deadLetters ?? 0);
      memory.inc(labels, progress?.memoryBytes ?? 0);
    }
    return Registry.merge([this.registry, now]).metrics();
  }

  private counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `tscrapy_${name}`, help, labelNames, registers: [this.registry] });
  }
}
