import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { toError, UsageError } from '../../base/errors/errors.js';
import { packageFile } from '../../base/own-file.js';
import { fromStored } from '../../base/storage/stored-value.js';
import { userStack } from '../../base/user-stack.js';
import { sampleDownloads, type Sample } from '../../plugins/extensions/metrics.js';
import { storeState } from '../../scheduler/sqlite/spider-state.js';
import { MemoryStatsCollector, type StatsTable } from '../../stats/memory-collector.js';
import { SharedTable } from '../../stats/shared-table.js';
import type { Crawler } from '../crawler.js';
import type { Role } from '../role.js';
import { Leaving, type Briefing, type Ending, type Notice, type Report } from './protocol.js';
import { RemoteScheduler } from './remote-scheduler.js';
import { Line } from './rpc-client.js';
import type { Watch } from './watchdog.js';

/** Stats reach the supervisor this often when no request carries them. */
const REPORT_MS = 250;

class WorkerCollector extends MemoryStatsCollector {
  table: SharedTable | undefined;

  constructor(private readonly enabled: boolean) {
    super();
  }

  protected override createTable(spiderName: string): StatsTable {
    return (this.table = new SharedTable(this, spiderName, this.enabled));
  }
}

/** The program of a worker's process. `build` makes the crawler from the supervisor's briefing. */
export async function runWorker<Command>(
  build: (briefing: Briefing<Command>, role: Role) => Promise<{ crawler: Crawler; strays: () => number }>,
): Promise<void> {
  // A terminal sends it to the supervisor too, which then tells its workers what to do.
  process.on('SIGINT', () => {});
  const workerData: Watch = { parent: process.ppid };
  new Worker(packageFile('crawler/workers/watchdog.js'), { workerData }).unref();
  process.send!('listening');
  const [briefing] = (await once(process, 'message')) as [Briefing<Command>];
  const shift = new Shift(briefing);
  let ending: Ending;
  try {
    const { crawler, strays } = await build(briefing, shift);
    ending = { firstFailure: (await shift.work(crawler))?.message, strays: strays() };
  } catch (error) {
    const failure = { message: toError(error).message, frames: userStack(error), isUsage: error instanceof UsageError };
    ending = { failure, strays: 0 };
  }
  if (process.connected) await Promise.allSettled([shift.line.call('end', ending)]);
}

/** One worker's part in a crawl. */
class Shift implements Role {
  readonly worker: number;
  readonly line = new Line((notice) => this.hear(notice));
  /** What came while the spider was being loaded. */
  private readonly early: Notice[] = [];
  private reportedState = new Map<string, string>();
  private crawler: Crawler | undefined;
  private stats: WorkerCollector | undefined;
  private store: RemoteScheduler | undefined;

  constructor(private readonly briefing: Briefing) {
    this.worker = briefing.number;
    process.on('SIGTERM', () => this.hear({ kind: 'close', reason: Leaving.signal }));
  }

  readonly relayLog = (line: string): void => this.line.post('log', line);

  collector({ settings }: Crawler): Promise<WorkerCollector> {
    return Promise.resolve((this.stats = new WorkerCollector(settings.get('STATS_ENABLED'))));
  }

  scheduler(crawler: Crawler): Promise<RemoteScheduler> {
    return Promise.resolve((this.store = new RemoteScheduler(crawler, this.line, this.briefing)));
  }

  /** Gives the error of the first request that failed. */
  async work(crawler: Crawler): Promise<Error | undefined> {
    this.crawler = crawler;
    if (this.briefing.state) Object.assign(crawler.spider, { state: fromStored(this.briefing.state) });
    this.takeState();
    for (const notice of this.early) this.hear(notice);
    const samples: Sample[] = [];
    if (crawler.settings.get('METRICS_PORT') !== null) sampleDownloads(crawler, (sample) => samples.push(sample));
    this.line.takeReport = (whole) => ({
      status: crawler.engine.status(),
      stats: this.stats?.table?.takeChanges() ?? [],
      cookies: crawler.cookies.takeChanges(),
      state: whole ? this.takeState() : [],
      samples: samples.splice(0),
    });
    setInterval(() => this.line.post('report'), REPORT_MS).unref();
    return (await crawler.run()).firstFailure;
  }

  /** The fields that have changed, where a job keeps them. */
  private takeState(): Report['state'] {
    if (!this.briefing.state) return [];
    try {
      const fields = Object.entries(this.crawler!.spider.state).map(
        ([name, value]) => [name, JSON.stringify(storeState({ [name]: value }))] as const,
      );
      const before = this.reportedState;
      const now = new Map(fields);
      this.reportedState = now;
      return [...new Set([...before.keys(), ...now.keys()])]
        .filter((name) => before.get(name) !== now.get(name))
        .map((name) => [name, now.get(name) ?? null]);
    } catch (error) {
      this.crawler!.engine.fail(error);
      return [];
    }
  }

  private hear(notice: Notice): void {
    const { crawler } = this;
    if (!crawler) this.early.push(notice);
    else if (notice.kind === 'wake') this.store?.wake();
    else if (notice.kind === 'cookies') crawler.cookies.apply(notice.changes);
    else if (notice.kind !== 'answer') crawler.engine[notice.kind](notice.reason);
  }
}
