import { Counter, Gauge, Registry } from 'prom-client';
import type { EngineStatus } from '../api/context.js';
import { residentBytes } from '../base/resident-memory.js';
import type { ActiveJob, RunListener } from './jobs/active-job.js';
import type { Job } from './store/job.js';

/** The state of a service at the moment when Prometheus asks for its metrics. */
export interface ServiceState {
  /** The number of jobs in each state, over all services. */
  readonly jobCounts: Readonly<Record<string, number>>;
  /** The jobs that this service is running. */
  readonly activeJobs: Iterable<ActiveJob>;
  readonly maxJobs: number;
  /** The number of rows of the sites file that are in the schedule. */
  readonly siteCount: number;
  /** The number of errors that keep the sites file from being reloaded. */
  readonly sitesFaultCount: number;
}

/**
 * A service's metrics for Prometheus. The counters cover only this service's work, so those of several services add up.
 * A service is one `tscrapy serve` process, and a job is a crawl that it runs. The service calls `onProgress` with each
 * running job's status about once a second, and `render` for `GET /metrics`.
 */
export class ServiceMetrics implements RunListener {
  readonly contentType = Registry.PROMETHEUS_CONTENT_TYPE;
  private readonly registry = new Registry();
  private readonly totals = {
    succeeded: this.counter('pages_total', 'Requests that succeeded.', 'spider'),
    items: this.counter('items_total', 'Items that passed the pipelines.', 'spider'),
    errors: this.counter('errors_total', 'Errors thrown by callbacks, middlewares and pipelines.', 'spider'),
    failed: this.counter('failed_requests_total', 'Requests that failed.', 'spider'),
  };
  private readonly finishedJobs = this.counter('jobs_finished_total', 'Jobs that ended here.', 'spider', 'outcome');

  /** Adds what a job has done since its previous report. `previous` is `undefined` for the first report of a run. */
  onProgress({ spider }: Job, previous: EngineStatus | undefined, current: EngineStatus): void {
    for (const name of ['succeeded', 'items', 'errors', 'failed'] as const) {
      this.totals[name].inc({ spider }, current[name] - (previous?.[name] ?? 0));
    }
  }

  onFinished({ spider, outcome }: Job): void {
    this.finishedJobs.inc({ spider, outcome: outcome! });
  }

  /** Returns all the metrics in Prometheus's text format. */
  render({ jobCounts, activeJobs, maxJobs, siteCount, sitesFaultCount }: ServiceState): Promise<string> {
    // The gauges are created anew each time, so that a spider's labels disappear when its jobs have ended.
    const gauges = new Registry();
    const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
      new Gauge({ name: `tscrapy_${name}`, help, labelNames, registers: [gauges] });
    const byState = gauge('jobs', 'Jobs in the store, which services on Redis share.', 'state');
    for (const [state, count] of Object.entries(jobCounts)) byState.set({ state }, count);
    gauge('max_jobs', 'The most jobs that this service runs at once.').set(maxJobs);
    gauge('sites', 'Sites in the schedule in force.').set(siteCount);
    gauge('sites_file_faults', 'Faults that keep the sites file from being reloaded.').set(sitesFaultCount);
    gauge('resident_memory_bytes', "The memory of the service's process.").set(residentBytes());

    const running = gauge('running_jobs', 'Jobs that run here.', 'spider');
    const queued = gauge('queued_requests', 'Requests in the queues of those jobs.', 'spider');
    const downloading = gauge('downloading_requests', 'Their requests in flight.', 'spider');
    const deadLetters = gauge('dead_letters', 'Failures that they keep for a retry.', 'spider');
    const memory = gauge('job_memory_bytes', 'The memory of their processes.', 'spider');
    for (const { job, progress } of activeJobs) {
      const labels = { spider: job.spider };
      running.inc(labels);
      queued.inc(labels, progress?.engine.queued ?? 0);
      downloading.inc(labels, progress?.engine.downloading ?? 0);
      deadLetters.inc(labels, progress?.engine.deadLetters ?? 0);
      memory.inc(labels, progress?.memoryBytes ?? 0);
    }
    return Registry.merge([this.registry, gauges]).metrics();
  }

  private counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `tscrapy_${name}`, help, labelNames, registers: [this.registry] });
  }
}
