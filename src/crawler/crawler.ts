import type { CrawlerContext, EngineControl, EngineStatus, Logger } from '../api/context.js';
import type { FailureGroup } from '../api/failures.js';
import type { RequestFingerprinter } from '../api/scheduler/dupe-filter.js';
import type { HostControl } from '../api/scheduler/host-limiter.js';
import type { Scheduler } from '../api/scheduler/scheduler.js';
import { stackSettings, type OuterLevels, type Settings, type SettingsInput } from '../api/settings/settings.js';
import { Signals } from '../api/signals.js';
import type { Stats, StatsValues } from '../api/stats.js';
import { TscrapyError, UsageError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import { version } from '../base/version.js';
import { Downloader } from '../downloader/downloader.js';
import { Engine } from '../engine/engine.js';
import { Feeds } from '../feeds/feeds.js';
import type { CookieJars } from '../http/cookies/cookie-jars.js';
import { PipelineChain } from '../pipelines/pipeline-chain.js';
import { Scraper } from '../scraper/scraper.js';
import { prepareSpider } from '../spiders/prepare.js';
import type { Spider, SpiderClass } from '../spiders/spider.js';
import { buildComponents, buildFingerprinter, cookieJarsFor, type Components } from './assembly.js';
import { failureSummary } from './failure-summary.js';
import { Lifecycle } from './lifecycle.js';
import { Log } from './log.js';
import { SOLE_PROCESS, type Role } from './role.js';

export interface CrawlerOptions {
  /** The strongest settings. */
  settings?: SettingsInput;
  /** Fields to set on the spider. Text is converted to the type of the field's default. */
  args?: Readonly<Record<string, unknown>>;
  /** Stops the crawl at once. Items already scraped are kept. */
  signal?: AbortSignal;
  /** @internal The levels that the command line adds. */
  levels?: OuterLevels;
  /** @internal */
  role?: Role;
  /** @internal What the closing summary of failures names as the way to retry them. `false` leaves the summary out. */
  retryCommand?: string | false;
}

export interface CrawlResult {
  /** `finished`, or why the crawl was closed early. */
  readonly reason: string;
  readonly stats: StatsValues;
  readonly status: EngineStatus;
  /** Requests failed, and none has succeeded in any run or worker of this crawl. */
  readonly allFailed: boolean;
  /** The error of the first request that failed. */
  readonly firstFailure: Error | undefined;
  /** Requests are left unsent because a host was given up on, or are set aside. The command then exits with 4. */
  readonly incomplete: boolean;
  /** The requests and items that have failed in this run, by cause, the commonest first. */
  readonly failures: readonly FailureGroup[];
}

const OPTIONS = new Set(['settings', 'args', 'signal', 'levels', 'role', 'retryCommand']);

/** One run of one spider. A wrong setting or argument throws here, and signals can be connected before `run`. */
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
  readonly #role: Role;
  readonly #log: Log;
  readonly #warnings: string[] = [];
  readonly #signal: AbortSignal | undefined;
  readonly #retryCommand: CrawlerOptions['retryCommand'];
  readonly #built: { stats?: Stats; fingerprinter?: RequestFingerprinter; hosts?: Scheduler; components?: Components } =
    {};
  #used = false;

  constructor(spider: SpiderClass<S> | S, options: CrawlerOptions = {}) {
    checkOptions('Crawler', options, OPTIONS);
    this.spider = prepareSpider(spider, options.args ?? {}, (warning) => this.#warnings.push(warning)) as S;
    const { weaker = [], stronger = [] } = options.levels ?? {};
    const given = { source: 'the settings option', values: options.settings ?? {} };
    this.settings = stackSettings({ weaker, stronger: [given, ...stronger] }, this.spider);
    const { worker, relayLog } = (this.#role = options.role ?? SOLE_PROCESS);
    this.worker = worker;
    const base = { spider: this.spider.name, ...(worker !== null && { worker }) };
    this.#log = new Log(this.settings, base, (level) => this.signals.emit('logWritten', level), relayLog);
    this.logger = this.#log.logger;
    this.cookies = cookieJarsFor(this);
    this.#signal = options.signal;
    this.#retryCommand = options.retryCommand;
    this.spider.attachTo(this);
  }

  get engine(): EngineControl {
    return this.#engine;
  }

  get stats(): Stats {
    return this.#built.stats ?? notYet('stats');
  }

  get hosts(): HostControl {
    return this.#built.hosts ?? notYet('hosts');
  }

  get fingerprinter(): RequestFingerprinter {
    return this.#built.fingerprinter ?? notYet('fingerprinter');
  }

  getComponent<T extends object>(Class: abstract new (...args: never[]) => T): T | undefined {
    const all: unknown[] = Object.values(this.#built.components ?? notYet('components')).flat();
    return all.find((component): component is T => component instanceof Class);
  }

  /** @internal Adds a worker's line to the log. */
  writeLog(line: string): void {
    this.#log.write(line);
  }

  /** Crawls to the end. It rejects only if the crawl could not start, could not write its output, or failed a monitor. */
  async run(): Promise<CrawlResult> {
    if (this.#used) throw new TscrapyError('A Crawler runs once. Make a new one to crawl again.');
    this.#used = true;
    const engine = this.#engine;
    const abort = (): void => engine.abort('cancelled');
    this.#log.open();
    try {
      if (this.#signal?.aborted) abort();
      this.#signal?.addEventListener('abort', abort);
      const stats = await this.#withStats(() => this.#crawl()).finally(async () => this.signals.send('engineStopped'));
      if (engine.failure) throw engine.failure;
      const { failed, succeeded, succeededElsewhere, firstFailure } = engine.outcomes;
      const allFailed = failed > 0 && succeeded === 0 && !succeededElsewhere;
      const status = engine.status();
      const failures = engine.outcomes.failures.list();
      return { reason: this.#reason, stats, status, allFailed, firstFailure, incomplete: status.incomplete, failures };
    } finally {
      this.#signal?.removeEventListener('abort', abort);
      this.#log.close();
    }
  }

  get #reason(): string {
    return this.#engine.reason ?? 'finished';
  }

  async #withStats(crawl: () => Promise<void>): Promise<StatsValues> {
    const { logger, signals, spider } = this;
    const collector = await this.#role.collector(this);
    await collector.prepare?.();
    const stats = (this.#built.stats = collector.openTable(spider.name));

    await crawl().catch(this.#engine.fail);
    this.#logFailures();

    await signals.send('statsSpiderClosing', spider, this.#reason, stats);

    const values = await collector.closeTable(stats);
    const dump = this.settings.get('STATS_DUMP') && this.settings.get('STATS_ENABLED') && 'start_time' in values;
    if (dump) logger[this.#log.readable ? 'debug' : 'info']({ stats: values }, 'Final stats');
    await signals.send('statsSpiderClosed', spider, this.#reason, values);
    return values;
  }

  #logFailures(): void {
    const retryCommand = this.#retryCommand;
    if (retryCommand === false || this.worker !== null) return;
    const summary = failureSummary({
      status: this.#engine.status(),
      failures: this.#engine.outcomes.failures.list(),
      durable: this.#built.hosts?.durable ?? false,
      retryCommand,
    });
    if (summary) this.logger.warn(summary);
  }

  async #crawl(): Promise<void> {
    const { logger, signals, spider } = this;
    const engine = this.#engine;
    const { outcomes, fail } = this.#engine;
    this.#built.fingerprinter = await buildFingerprinter(this);
    const scheduler = (this.#built.hosts = await this.#role.scheduler(this));
    if (this.settings.get('RETRY_FAILED') && !scheduler.durable) {
      throw new UsageError('--retry-failed needs the store that has kept the failures: -s JOBDIR=… or --redis URL.');
    }
    const leads = this.worker === null;
    const runsSpider = this.#role.driver === undefined;
    const components = (this.#built.components = await buildComponents(this, scheduler, runsSpider));
    for (const warning of leads ? [...this.#warnings, ...this.settings.warnings] : []) logger.warn(warning);
    const downloader = new Downloader(this, components.downloaderMiddlewares, components.downloadHandlers);
    const pipelines = new PipelineChain(this, components.pipelines, outcomes);
    const scraper = new Scraper(this, components.spiderMiddlewares, pipelines, outcomes);
    const feeds = new Feeds(this, scheduler, outcomes);
    const lifecycle = new Lifecycle(spider, components, outcomes, runsSpider);
    await signals.send('statsSpiderOpened', spider, this.stats);

    let opened = false;
    try {
      const stages = { scheduler, dupeFilter: components.dupeFilter, downloader, scraper, pipelines, feeds };
      const opening = await engine.open(stages, (parts) => this.#role.driver?.(this, parts));
      if (opening.finished) return await engine.dispose();
      await feeds.open(opening);
      if (runsSpider) await downloader.open();
      await lifecycle.open();
      await engine.prepare();
      await feeds.start();
      opened = true;
      logger[leads ? 'info' : 'debug'](`Spider "${spider.name}" opened (tscrapy ${version}).`);
      await signals.send('spiderOpened', spider);
      await signals.send('engineStarted');
      await engine.run();
    } catch (error) {
      fail(error);
    }
    await feeds.close().catch(fail);
    await lifecycle.close(this.#reason);
    if (opened) await signals.send('spiderClosed', spider, this.#reason);
    await engine.dispose();
  }
}

function notYet(part: string): never {
  throw new TscrapyError(`The crawler has no ${part} until run() has built it.`);
}
