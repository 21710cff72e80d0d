import { fileURLToPath } from 'node:url';
import type { Settings } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import { packageFile } from '../../base/own-file.js';
import { Crawler, type CrawlResult } from '../../crawler/crawler.js';
import { printError } from '../../crawler/process/print-error.js';
import { logUnhandledErrors } from '../../crawler/process/unhandled-errors.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { loadSpiderFile } from '../../crawler/project/spider-loader.js';
import { Workspace } from '../../crawler/project/workspace.js';
import type { ProcessRole } from '../../crawler/role.js';
import { redact } from '../../http/url/url.js';
import { MonitorError } from '../../plugins/extensions/monitors.js';
import { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import type { Spider } from '../../spiders/spider.js';
import { ExitCode, exitCodeForCrawl } from '../terminal/exit-codes.js';
import { showLiveProgress } from '../terminal/live-progress.js';
import { keepHeapSmall } from './heap.js';
import { formatRetryCommand } from './retry-hint.js';
import { stopOnSignals } from './stop-signals.js';

/**
 * A `crawl` or `runspider` command. With `--workers`, each worker process receives a copy and builds its crawler from
 * it.
 */
export interface CrawlCommand {
  /** A spider's name, a spider's file or a URL. */
  readonly target: string;
  readonly flags: CrawlFlags;
  /** Whether `target` is a file, whatever it looks like, as it is for `runspider`. */
  readonly isFile: boolean;
  /** The arguments as the user typed them, for the hint in the log on how to retry the failures. */
  readonly args?: readonly string[];
  /** Whether to ignore the settings of the project that contains the current folder. */
  readonly outsideProject?: boolean;
}

/** `tscrapy crawl` and `tscrapy runspider`: runs a crawl, and returns the exit code. */
export async function crawlCommand(command: CrawlCommand, onResult?: (result: CrawlResult) => void): Promise<number> {
  const { workers } = command.flags;
  const role = workers ? await createSupervisorRole(command, workers) : undefined;
  const crawler = await buildCrawler(command, role);
  if (hasLiveProgress(crawler.settings)) showLiveProgress(crawler);
  const getSignalExitCode = stopOnSignals(crawler);
  const countUnhandledErrors = logUnhandledErrors(crawler.logger);
  try {
    const result = await crawler.run();
    onResult?.(result);
    return getSignalExitCode() ?? exitCodeForCrawl(result, countUnhandledErrors());
  } catch (error) {
    // A monitor is a check on the final stats (`MONITORS`), such as a minimum number of items.
    if (!(error instanceof MonitorError)) throw error;
    printError(error);
    // An interrupted crawl is bound to fail its monitors, so the signal's exit code comes first.
    return getSignalExitCode() ?? ExitCode.failed;
  }
}

/** Returns the role that makes a crawler the supervisor (the parent) of `size` worker processes, for `--workers`. */
async function createSupervisorRole(command: CrawlCommand, size: number): Promise<ProcessRole> {
  const program = fileURLToPath(packageFile('cli/worker-bin.js'));
  const supervisor = await import('../../crawler/workers/supervisor.js');
  return supervisor.supervisorRole({ size, program, command });
}

/** Whether a crawl shows a line of progress that is redrawn in the terminal. */
export const hasLiveProgress = (settings: Settings): boolean =>
  process.stderr.isTTY && process.env.TERM !== 'dumb' && settings.get('LOG_ENABLED');

/** Loads the project and the spider, and creates the crawler. `role` makes it a supervisor or a worker process. */
export async function buildCrawler(
  { target, flags, isFile, args, outsideProject }: CrawlCommand,
  role?: ProcessRole,
): Promise<Crawler> {
  const workspace = outsideProject ? Workspace.withoutProject(flags) : await Workspace.open(flags);
  const spider = isFile
    ? await loadSpiderFile(target, flags.spider)
    : await findSpider(workspace, target, flags.spider);
  const settings = workspace.settings(spider);
  // The line of progress replaces the periodic progress in the log, if the log goes to the same terminal.
  const replacesLogStats = hasLiveProgress(settings) && settings.get('LOG_FILE') === null;
  const terminalLayer = { source: 'the terminal', values: replacesLogStats ? { LOGSTATS_INTERVAL: 0 } : {} };
  const layers = { ...workspace.layers, base: [terminalLayer, ...workspace.baseLayers] };
  // A URL is where the crawl starts, even for a spider with start requests of its own.
  const startsAtUrl = !isFile && isUrl(target) && !(spider instanceof SiteSpider);
  const crawler = new Crawler(spider, {
    args: workspace.args,
    layers,
    role,
    retryCommand: args && formatRetryCommand(args),
    startRequests: startsAtUrl ? () => spider.startUrlRequests() : undefined,
  });
  keepHeapSmall(crawler);
  return crawler;
}

/** Whether the target of a command is a URL, and not the name or file of a spider. */
export const isUrl = (target: string): boolean => /^(?:https?|file):\/\//i.test(target);

/**
 * Returns the spider for a command's target: a name, a file or a URL. `spiderName` is the value of `--spider`. For a
 * URL, a project's spider gets that URL as its only start URL. Without `--spider`, if no spider of the project is for
 * that URL, the result is the built-in `SiteSpider`, which crawls the URL's site and is already set up for it.
 */
export async function findSpider(
  workspace: Workspace,
  target: string,
  spiderName: string | undefined,
): Promise<Spider> {
  if (!isUrl(target)) return workspace.findSpider(target, spiderName);
  if (!URL.canParse(target)) throw new UsageError(`"${redact(target)}" is not a URL: its host or port is malformed.`);
  const spider = await workspace.findSpiderForUrl(target, spiderName);
  if (spider instanceof SiteSpider) return spider;
  return Object.assign(spider, { startUrls: [target] });
}
