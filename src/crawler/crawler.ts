import type { Results } from '../api/components.js';
import type { CrawlerContext, EngineControl, EngineStatus, Logger } from '../api/context.js';
import type { FailureGroup } from '../api/failures.js';
import type { RequestFingerprinter } from '../api/scheduler/dupe-filter.js';
import type { HostControl } from '../api/scheduler/host-limiter.js';
import type { Scheduler } from '../api/scheduler/scheduler.js';
import { mergeSettings, type OuterLayers, type Settings, type SettingsInput } from '../api/settings/settings.js';
import { Signals } from '../api/signals.js';
import type { Stats, StatsValues } from '../api/stats.js';
import { TscrapyError, UsageError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import { version } from '../base/version.js';
import { Downloader } from '../downloader/downloader.js';
import { CrawlStore } from '../engine/crawl-store.js';
import type { Stages } from '../engine/engine-context.js';
import { Engine } from '../engine/engine.js';
import { Feeds } from '../feeds/feeds.js';
import type { CookieJars } from '../http/cookies/cookie-jars.js';
import { PipelineChain } from '../pipelines/pipeline-chain.js';
import { Scraper } from '../scraper/scraper.js';
import { prepareSpider } from '../spiders/prepare.js';
import type { Spider, SpiderClass } from '../spiders/spider.js';
import { buildComponents, buildCookieJars, buildFingerprinter, type Components } from './assembly.js';
import { failureSummary } from './failure-summary.js';
import { Lifecycle } from './lifecycle.js';
import { Log } from './log.js';
import { SINGLE_PROCESS, type ProcessRole } from './role.js';

// `Crawler` is the top of a run. It merges the settings, builds the components and the stages (crawl store, downloader,
// scraper, pipelines and feeds), opens them, lets the `Engine` crawl, and closes them again. The crawl store is where
// the scheduler keeps the queue. A stored crawl has it in a job directory or in Redis, and can be resumed. Under
// `--workers`, the parent process (the supervisor) and each worker process have a `Crawler` of their own, and a
// `ProcessRole` supplies the parts that differ.

/** The options of `new Crawler` and of `crawl`. */
export interface CrawlerOptions {
  /** Settings that take precedence over the spider's `customSettings`. */
  settings?: SettingsInput;
  /** Fields to set on the spider. Text is converted to the type of the field's default. */
  args?: Readonly<Record<string, unknown>>;
  /** Stops the crawl at once. Items already scraped are kept. */
  signal?: AbortSignal;
  /** @internal The layers of settings that the command line adds, from the project and from flags. */
  layers?: OuterLayers;
  /** @internal What this process does under `--workers`. */
  role?: ProcessRole;
  /** @internal The command that the closing summary suggests for retrying failures. `false` leaves the summary out. */
  retryCommand?: string | false;
  /** @internal Runs in place of the spider's own `startRequests`, for commands that choose where a crawl starts. */
  startRequests?: () => Results;
}

/** How a run has ended. */
export interface CrawlResult {
  /** `finished`, or why the crawl was closed early. */
  readonly reason: string;
  readonly stats: StatsValues;
  readonly status: EngineStatus;
  /** Requests failed, and none has succeeded in any run or worker of this crawl. */
  readonly allFailed: boolean;
  /** The error of the first request that failed. */
  readonly firstFailure: Error | undefined;
  /**
   * Some requests were never sent, because the crawl gave up on their host or they cannot be run, as when their
   * callback is missing or they keep killing their process. The command exits with 4.
   */
  readonly incomplete: boolean;
  /** The requests and items that have failed in this run, grouped by cause, with the largest group first. */
  readonly failures: readonly FailureGroup[];
}

/** The parts that `run` builds. Their getters throw until then. */
interface BuiltParts {
  stats?: Stats;
  fingerprinter?: RequestFingerprinter;
  scheduler?: Scheduler;
  components?: Components;
}

const OPTION_NAMES = new Set(['settings', 'args', 'signal', 'layers', 'role', 'retryCommand', 'startRequests']);

/**
 * One run of one spider. The constructor throws for a wrong setting or argument. Signals can be connected before `run`.
 *
 * @example
 * const crawler = new Crawler(BooksSpider, { settings: { DOWNLOAD_DELAY: 1 } });
 * crawler.signals.connect('itemScraped', (item) => console.log(item));
 * const { reason, stats } = await crawler.run();
 */
export class Crawler<S extends Spider = Spider> implements CrawlerContext {
  readonly spider: S;
  readonly settings: Settings;
  readonly logger: Logger;
  readonly cookies: CookieJars;
  readonly worker: number | null;
  readonly signals = new Signals((name, err) =>
    this.logger.error({ err }, `A handler of ${name} failed: ${err.message}`),
  );
  readonly #engine = new Engine(this);
  readonly #role: ProcessRole;
  readonly #log: Log;
  /** Warnings about the spider's arguments. They are logged when the run starts and the log file is open. */
  readonly #argumentWarnings: string[] = [];
  readonly #signal: AbortSignal | undefined;
  readonly #retryCommand: CrawlerOptions['retryCommand'];
  readonly #startRequests: () => unknown;
  readonly #built: BuiltParts = {};
  #hasRun = false;

  constructor(spider: SpiderClass<S> | S, options: CrawlerOptions = {}) {
    checkOptions('Crawler', options, OPTION_NAMES);
    this.spider = prepareSpider(spider, options.args ?? {}, (warning) => this.#argumentWarnings.push(warning)) as S;
    const { base = [], overrides = [] } = options.layers ?? {};
    const fromOption = { source: 'the settings option', values: options.settings ?? {} };
    this.settings = mergeSettings({ base, overrides: [fromOption, ...overrides] }, this.spider);

    this.#role = options.role ?? SINGLE_PROCESS;
    this.worker = this.#role.workerNumber;
    const logFields = { spider: this.spider.name, ...(this.worker !== null && { worker: this.worker }) };
    const onLogLine = (level: string): void => this.signals.emit('logWritten', level);
    this.#log = new Log(this.settings, logFields, onLogLine, this.#role.relayLog);
    this.logger = this.#log.logger;
    this.cookies = buildCookieJars(this);
    this.#signal = options.signal;
    this.#retryCommand = options.retryCommand;
    this.#startRequests = options.startRequests ?? ((): unknown => this.spider.startRequests());
    this.spider.attachTo(this);
  }

  get engine(): EngineControl {
    return this.#engine;
  }

  get stats(): Stats {
    return this.#built.stats ?? throwNotBuilt('stats');
  }

  get hosts(): HostControl {
    return this.#built.scheduler ?? throwNotBuilt('hosts');
  }

  get fingerprinter(): RequestFingerprinter {
    return this.#built.fingerprinter ?? throwNotBuilt('fingerprinter');
  }

  getComponent<T extends object>(Class: abstract new (...args: never[]) => T): T | undefined {
    const components = this.#built.components ?? throwNotBuilt('components');
    const all: unknown[] = Object.values(components).flat();
    return all.find((component): component is T => component instanceof Class);
  }

  /** @internal Writes a line that a worker process has logged to this process's log. */
  writeLog(line: string): void {
    this.#log.write(line);
  }

  /**
   * Crawls to the end. It rejects only if the crawl could not start, could not write its output, or failed a monitor,
   * which is a check of its results that the settings ask for.
   */
  async run(): Promise<CrawlResult> {
    if (this.#hasRun) throw new TscrapyError('A Crawler runs once. Make a new one to crawl again.');
    this.#hasRun = true;
    const engine = this.#engine;
    const abort = (): void => engine.abort('cancelled');
    this.#log.open();
    try {
      if (this.#signal?.aborted) abort();
      this.#signal?.addEventListener('abort', abort);
      const stats = await this.#crawlWithStats().finally(async () => this.signals.send('engineStopped'));
      if (engine.failure) throw engine.failure;
      return this.#result(stats);
    } finally {
      this.#signal?.removeEventListener('abort', abort);
      this.#log.close();
    }
  }

  get #reason(): string {
    return this.#engine.reason ?? 'finished';
  }

  get #isWorkerProcess(): boolean {
    return this.worker !== null;
  }

  /** The supervisor of `--workers` leaves the spider to its worker processes. */
  get #runsSpider(): boolean {
    return this.#role.createDriver === undefined;
  }

  #result(stats: StatsValues): CrawlResult {
    const { failed, succeeded, hasSucceededElsewhere, firstFailure, failures } = this.#engine.outcomes;
    const status = this.#engine.status();
    return {
      reason: this.#reason,
      stats,
      status,
      allFailed: failed > 0 && succeeded === 0 && !hasSucceededElsewhere,
      firstFailure,
      incomplete: status.incomplete,
      failures: failures.list(),
    };
  }

  /** Opens the stats table, crawls, and returns the table's final values. */
  async #crawlWithStats(): Promise<StatsValues> {
    const { signals, spider } = this;
    const collector = await this.#role.createStatsCollector(this);
    await collector.prepare?.();
    const stats = collector.openTable(spider.name);
    this.#built.stats = stats;

    await this.#crawl().catch(this.#engine.fail);
    this.#logFailures();

    await signals.send('statsSpiderClosing', spider, this.#reason, stats);
    const values = await collector.closeTable(stats);
    this.#logFinalStats(values);
    await signals.send('statsSpiderClosed', spider, this.#reason, values);
    return values;
  }

  async #crawl(): Promise<void> {
    const { logger, signals, spider } = this;
    const engine = this.#engine;
    const { stages, lifecycle } = await this.#build();
    const { downloader, feeds } = stages;
    await signals.send('statsSpiderOpened', spider, this.stats);

    let hasOpened = false;
    try {
      const opening = await engine.open(stages, (context) => this.#role.createDriver?.(this, context));
      // A stored crawl that has already finished is not run again, and its feeds are left as they are.
      if (opening.finished) {
        await engine.dispose();
        return;
      }
      await feeds.open(opening);
      if (this.#runsSpider) await downloader.open();
      await lifecycle.open();
      // Under `--workers`, this starts the worker processes and waits until they are ready.
      await engine.prepare();
      // The feeds start last, so that a crawl that cannot start overwrites no file.
      await feeds.start();
      hasOpened = true;
      logger[this.#isWorkerProcess ? 'debug' : 'info'](`Spider "${spider.name}" opened (tscrapy ${version}).`);
      await signals.send('spiderOpened', spider);
      await signals.send('engineStarted');
      await engine.run();
    } catch (error) {
      engine.fail(error);
    }
    await feeds.close().catch(engine.fail);
    await lifecycle.close(this.#reason);
    if (hasOpened) await signals.send('spiderClosed', spider, this.#reason);
    await engine.dispose();
  }

  /** Builds the scheduler and the components that the settings name, and the stages that hold them. */
  async #build(): Promise<{ stages: Stages; lifecycle: Lifecycle }> {
    const { outcomes } = this.#engine;
    this.#built.fingerprinter = await buildFingerprinter(this);
    const scheduler = await this.#role.createScheduler(this);
    this.#built.scheduler = scheduler;
    if (this.settings.get('RETRY_FAILED') && !scheduler.durable) {
      throw new UsageError('--retry-failed needs the store that has kept the failures: -s JOBDIR=… or --redis URL.');
    }
    const components = await buildComponents(this, scheduler, this.#runsSpider);
    this.#built.components = components;
    // The supervisor logs these once for all its worker processes.
    if (!this.#isWorkerProcess) {
      for (const warning of [...this.#argumentWarnings, ...this.settings.warnings]) this.logger.warn(warning);
    }

    const downloader = new Downloader(this, components.downloaderMiddlewares, components.downloadHandlers);
    const pipelines = new PipelineChain(this, components.pipelines, outcomes);
    const middlewares = components.spiderMiddlewares;
    const scraper = new Scraper(this, { middlewares, pipelines, outcomes, startRequests: this.#startRequests });
    const feeds = new Feeds(this, scheduler, outcomes);
    const store = new CrawlStore(scheduler);
    const stages = { store, dupeFilter: components.dupeFilter, downloader, scraper, pipelines, feeds };
    return { stages, lifecycle: new Lifecycle(this.spider, components, outcomes, this.#runsSpider) };
  }

  #logFailures(): void {
    const retryCommand = this.#retryCommand;
    if (retryCommand === false || this.#isWorkerProcess) return;
    const summary = failureSummary({
      status: this.#engine.status(),
      failures: this.#engine.outcomes.failures.list(),
      isDurable: this.#built.scheduler?.durable ?? false,
      retryCommand,
    });
    if (summary) this.logger.warn(summary);
  }

  #logFinalStats(values: StatsValues): void {
    const { logger, settings } = this;
    // This stat is set when the spider opens, so a run that failed before then has nothing to show.
    const hasStarted = 'start_time' in values;
    if (!settings.get('STATS_DUMP') || !settings.get('STATS_ENABLED') || !hasStarted) return;
    // The full table would swamp a log that a person is reading.
    const level = this.#log.isText ? 'debug' : 'info';
    logger[level]({ stats: values }, 'Final stats');
  }
}

function throwNotBuilt(part: string): never {
  throw new TscrapyError(`The crawler has no ${part} until run() has built it.`);
}
