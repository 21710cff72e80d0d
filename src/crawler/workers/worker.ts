// The side of `--workers` that runs in each worker process. The process runs an ordinary `Crawler`, whose scheduler,
// stats and log are forwarded to the supervisor (the parent process). protocol.ts describes the messages.
import { once } from 'node:events';
import { Worker as Thread } from 'node:worker_threads';
import { toError, UsageError } from '../../base/errors/errors.js';
import { packageFile } from '../../base/own-file.js';
import { fromStored } from '../../base/storage/stored-value.js';
import { userStack } from '../../base/user-stack.js';
import { sampleDownloads, type DownloadSample } from '../../plugins/extensions/metrics.js';
import { storeState } from '../../scheduler/sqlite/spider-state.js';
import { ChangeTrackingTable } from '../../stats/change-tracking-table.js';
import { MemoryStatsCollector, type StatsTable } from '../../stats/memory-collector.js';
import type { Crawler } from '../crawler.js';
import type { ProcessRole } from '../role.js';
import { RestartReason, type InitMessage, type ExitInfo, type SupervisorOrder, type WorkerReport } from './protocol.js';
import { RemoteScheduler } from './remote-scheduler.js';
import { RpcClient } from './rpc-client.js';
import type { WatchdogOptions } from './watchdog.js';

/** A worker reports to its supervisor at least this often. */
const REPORT_INTERVAL_MS = 250;

/**
 * Builds a worker's crawler. `countUnhandledErrors` returns how many errors were thrown outside any callback or
 * component.
 */
type BuildCrawler<Command> = (
  initMessage: InitMessage<Command>,
  role: ProcessRole,
) => Promise<{ crawler: Crawler; countUnhandledErrors: () => number }>;

/**
 * The main function of a worker process. It waits for the supervisor's first message, and then crawls until told to
 * stop.
 */
export async function runWorker<Command>(buildCrawler: BuildCrawler<Command>): Promise<void> {
  // A terminal's Ctrl-C reaches the supervisor too, which then tells its workers what to do.
  process.on('SIGINT', () => {});
  const workerData: WatchdogOptions = { parentPid: process.ppid };
  // This thread kills the process if the supervisor dies, even while the spider blocks the event loop.
  new Thread(packageFile('crawler/workers/watchdog.js'), { workerData }).unref();
  process.send!('listening');
  const [initMessage] = (await once(process, 'message')) as [InitMessage<Command>];

  const role = new WorkerRole(initMessage);
  let exitInfo: ExitInfo;
  try {
    const built = await buildCrawler(initMessage, role);
    const firstFailure = await role.run(built.crawler);
    exitInfo = { firstFailure: firstFailure?.message, unhandledErrors: built.countUnhandledErrors() };
  } catch (error) {
    const isUsageError = error instanceof UsageError;
    exitInfo = {
      failure: { message: toError(error).message, frames: userStack(error), isUsageError },
      unhandledErrors: 0,
    };
  }
  // The call fails only if the supervisor has gone, and then there is nobody left to tell.
  if (process.connected) await Promise.allSettled([role.rpc.call('end', exitInfo)]);
}

/** A stats collector whose table records its changes, so that they can be sent to the supervisor. */
class WorkerStatsCollector extends MemoryStatsCollector {
  table: ChangeTrackingTable | undefined;

  constructor(private readonly isEnabled: boolean) {
    super();
  }

  protected override createTable(spiderName: string): StatsTable {
    this.table = new ChangeTrackingTable(this, spiderName, this.isEnabled);
    return this.table;
  }
}

/** Connects a worker process's `Crawler` to the supervisor. */
class WorkerRole implements ProcessRole {
  readonly workerNumber: number;
  readonly rpc = new RpcClient((order) => this.onOrder(order));
  /** The orders that arrive while the spider is being loaded. */
  private readonly earlyOrders: SupervisorOrder[] = [];
  /** Each field of `spider.state` as it was last reported, as stored text. */
  private reportedState = new Map<string, string>();
  private crawler: Crawler | undefined;
  private statsCollector: WorkerStatsCollector | undefined;
  private scheduler: RemoteScheduler | undefined;

  constructor(private readonly initMessage: InitMessage) {
    this.workerNumber = initMessage.workerNumber;
    // With this reason only this worker closes, and the supervisor replaces it.
    process.on('SIGTERM', () => this.onOrder({ kind: 'close', reason: RestartReason.signal }));
  }

  readonly relayLog = (line: string): void => this.rpc.post('log', line);

  createStatsCollector({ settings }: Crawler): Promise<WorkerStatsCollector> {
    this.statsCollector = new WorkerStatsCollector(settings.get('STATS_ENABLED'));
    return Promise.resolve(this.statsCollector);
  }

  createScheduler(crawler: Crawler): Promise<RemoteScheduler> {
    this.scheduler = new RemoteScheduler(crawler, this.rpc, this.initMessage.store);
    return Promise.resolve(this.scheduler);
  }

  /** Runs the crawler, and returns the error of its first failed request, if there was one. */
  async run(crawler: Crawler): Promise<Error | undefined> {
    this.crawler = crawler;
    const { spiderState } = this.initMessage;
    if (spiderState) Object.assign(crawler.spider, { state: fromStored(spiderState) });
    // The state that the supervisor has sent is the baseline, and is not reported back as a change.
    this.takeStateChanges(crawler);
    for (const order of this.earlyOrders) this.onOrder(order);
    this.startReporting(crawler);
    const { firstFailure } = await crawler.run();
    return firstFailure;
  }

  private startReporting(crawler: Crawler): void {
    const samples: DownloadSample[] = [];
    if (crawler.settings.get('METRICS_PORT') !== null) sampleDownloads(crawler, (sample) => samples.push(sample));
    // The RPC client sends a report along with its calls. Only the periodic and the last one are full.
    this.rpc.takeReport = (isFull) => ({
      status: crawler.engine.status(),
      stats: this.statsCollector?.table?.takeChanges() ?? [],
      cookies: crawler.cookies.takeChanges(),
      spiderState: isFull ? this.takeStateChanges(crawler) : [],
      samples: samples.splice(0),
    });
    setInterval(() => this.rpc.post('report'), REPORT_INTERVAL_MS).unref();
  }

  /**
   * Returns the fields of `spider.state` that have changed since the last call. Only a crawl under JOBDIR keeps them.
   */
  private takeStateChanges({ engine, spider }: Crawler): WorkerReport['spiderState'] {
    if (!this.initMessage.spiderState) return [];
    try {
      const current = new Map<string, string>();
      for (const [name, value] of Object.entries(spider.state)) {
        current.set(name, JSON.stringify(storeState({ [name]: value })));
      }
      const previous = this.reportedState;
      this.reportedState = current;
      const names = new Set([...previous.keys(), ...current.keys()]);
      const changedNames = [...names].filter((name) => previous.get(name) !== current.get(name));
      return changedNames.map((name) => [name, current.get(name) ?? null]);
    } catch (error) {
      engine.fail(error);
      return [];
    }
  }

  private onOrder(order: SupervisorOrder): void {
    const { crawler } = this;
    if (!crawler) this.earlyOrders.push(order);
    else if (order.kind === 'wake') this.scheduler?.wake();
    else if (order.kind === 'cookies') crawler.cookies.apply(order.changes);
    else if (order.kind === 'close') crawler.engine.close(order.reason);
    else crawler.engine.abort(order.reason);
  }
}
