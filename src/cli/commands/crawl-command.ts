import { fileURLToPath } from 'node:url';
import type { Settings } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import { packageFile } from '../../base/own-file.js';
import { Crawler, type CrawlResult } from '../../crawler/crawler.js';
import { printError } from '../../crawler/process/report.js';
import { logUnhandledErrors } from '../../crawler/process/unhandled-errors.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { loadSpiderFile } from '../../crawler/project/spider-loader.js';
import { Workspace } from '../../crawler/project/workspace.js';
import type { Role } from '../../crawler/role.js';
import { redact } from '../../http/url/url.js';
import { MonitorError } from '../../plugins/extensions/monitors.js';
import { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import type { Spider } from '../../spiders/spider.js';
import { Exit, exitCodeOf } from '../terminal/exit-codes.js';
import { showLiveProgress } from '../terminal/live-progress.js';
import { keepHeapSmall } from './heap.js';
import { retryCommand } from './retry-hint.js';
import { stopOnSignals } from './stop-signals.js';

/** A `crawl` or `runspider` command, which workers are told too. */
export interface CrawlCommand {
  readonly target: string;
  readonly flags: CrawlFlags;
  readonly isFile: boolean;
  /** The command line as it was typed, from which the command that retries failures is made. */
  readonly args?: readonly string[];
  /** The settings of the project around the current folder are left out. */
  readonly outsideProject?: boolean;
}

export async function crawlCommand(command: CrawlCommand, onResult?: (result: CrawlResult) => void): Promise<number> {
  const { workers: size } = command.flags;
  const program = fileURLToPath(packageFile('cli/worker-bin.js'));
  const role = size
    ? (await import('../../crawler/workers/supervisor.js')).supervising({ size, program, command })
    : undefined;
  const crawler = await buildCrawler(command, role);
  if (isLive(crawler.settings)) showLiveProgress(crawler);
  const interruption = stopOnSignals(crawler);
  const strays = logUnhandledErrors(crawler.logger);
  try {
    const result = await crawler.run();
    onResult?.(result);
    return interruption() ?? exitCodeOf(result, strays());
  } catch (error) {
    // A crawl that was cut short is bound to fail its monitors.
    if (!(error instanceof MonitorError)) throw error;
    printError(error);
    return interruption() ?? Exit.failed;
  }
}

export const isLive = (settings: Settings): boolean =>
  process.stderr.isTTY && process.env.TERM !== 'dumb' && settings.get('LOG_ENABLED');

export async function buildCrawler(
  { target, flags, isFile, args, outsideProject }: CrawlCommand,
  role?: Role,
): Promise<Crawler> {
  const workspace = outsideProject ? Workspace.bare(flags) : await Workspace.open(flags);
  const spider = isFile
    ? await loadSpiderFile(target, flags.spider)
    : await findSpider(workspace, target, flags.spider);
  const settings = workspace.settings(spider);
  const onTerminal = {
    source: 'the terminal',
    values: isLive(settings) && settings.get('LOG_FILE') === null ? { LOGSTATS_INTERVAL: 0 } : {},
  };
  const levels = { ...workspace.levels, weaker: [onTerminal, ...workspace.weaker] };
  const crawler = new Crawler(spider, { args: workspace.args, levels, role, retryCommand: args && retryCommand(args) });
  keepHeapSmall(crawler);
  return crawler;
}

export const isUrl = (target: string): boolean => /^(?:https?|file):\/\//i.test(target);

export async function findSpider(workspace: Workspace, target: string, chosen: string | undefined): Promise<Spider> {
  if (!isUrl(target)) return workspace.spider(target, chosen);
  if (!URL.canParse(target)) throw new UsageError(`"${redact(target)}" is not a URL: its host or port is malformed.`);
  const spider = await workspace.spiderFor(target, chosen);
  if (spider instanceof SiteSpider) return spider;
  // The URL is where the crawl starts, even for a spider with start requests of its own.
  return Object.assign(spider, { startUrls: [target], startRequests: () => spider.startUrlRequests() });
}
