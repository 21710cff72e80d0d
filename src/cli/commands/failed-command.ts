import { FailureGroups, type Failure } from '../../api/failures.js';
import { UsageError } from '../../base/errors/errors.js';
import { pluralize } from '../../base/text/wording.js';
import { Crawler } from '../../crawler/crawler.js';
import { escapeControlsInJson, escapeControls } from '../../crawler/log-text.js';
import { writeToStdout } from '../../crawler/process/standard-streams.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { findSpider, isUrl } from './crawl-command.js';

/** The flags of `tscrapy failed`. */
export interface FailedFlags extends CrawlFlags {
  json?: boolean;
}

type Failures = Iterable<Failure> | AsyncIterable<Failure>;

/** Without `--json`, this many URLs are listed for each cause. */
const URLS_PER_CAUSE = 10;

/**
 * `tscrapy failed`: lists the dead letters (the failures that are kept for a retry) of a crawl in a job directory or
 * Redis.
 */
export async function failedCommand(target: string, flags: FailedFlags): Promise<void> {
  const workspace = await Workspace.open(flags);
  // `target` may also be the URL that was crawled. A stub is an empty spider with the given name, which is enough to
  // find a stored crawl without the spider's code.
  const isNameOrFile = !isUrl(target) && flags.spider === undefined;
  const spider = await (isNameOrFile
    ? workspace.findSpiderOrStub(target)
    : findSpider(workspace, target, flags.spider));
  // This crawler never runs. It only provides the settings, which say where the crawl is stored.
  const crawler = new Crawler(spider, { args: workspace.args, layers: workspace.layers });
  const print = flags.json ? printJson : printGroups;
  const jobDir = crawler.settings.get('JOBDIR');
  const scheduler = crawler.settings.get('SCHEDULER');
  if (jobDir !== null && scheduler !== null) {
    throw new UsageError('A crawl has one store: JOBDIR cannot be used with --redis or SCHEDULER.');
  }
  if (jobDir !== null) {
    const { readJobDirectoryDeadLetters } = await import('../../scheduler/sqlite/dead-letters.js');
    return print(readJobDirectoryDeadLetters(jobDir, crawler.spider.name));
  }
  if (scheduler === null) {
    throw new UsageError('Only a stored crawl keeps its failures. Name its store with -s JOBDIR=… or --redis URL.');
  }
  const { CrawlAdmin } = await import('../../plugins/redis/admin.js');
  await CrawlAdmin.with(crawler, (admin) => print(admin.deadLetters()));
}

/** Prints a JSON array element by element, so that a long list need not fit in memory. */
async function printJson(failures: Failures): Promise<void> {
  let isFirst = true;
  for await (const failure of failures) {
    const isWritten = await writeToStdout(`${isFirst ? '[' : ','}\n${escapeControlsInJson(JSON.stringify(failure))}`);
    // The reader has closed the pipe, or the write has failed.
    if (!isWritten) return;
    isFirst = false;
  }
  await writeToStdout(isFirst ? '[]\n' : '\n]\n');
}

async function printGroups(failures: Failures): Promise<void> {
  const groups = new FailureGroups();
  const urlsByCause = new Map<string, string[]>();
  for await (const failure of failures) {
    const cause = groups.add(failure);
    const urls = urlsByCause.get(cause) ?? [];
    if (urls.length < URLS_PER_CAUSE) urls.push(`${failure.method} ${failure.url}`);
    urlsByCause.set(cause, urls);
  }

  const lines: string[] = [];
  let total = 0;
  for (const { cause, count, sample } of groups.list()) {
    const urls = urlsByCause.get(cause)!;
    total += count;
    lines.push(`${cause}: ${count}`, `  First error: ${sample.error}`, ...urls.map((url) => `  ${url}`));
    if (count > urls.length) lines.push(`  and ${count - urls.length} more, which --json lists`);
  }
  const advice = "To retry them, add --retry-failed to the crawl's command.";
  lines.push(total === 0 ? 'Nothing is kept for a retry.' : `${pluralize(total, 'failure')} kept. ${advice}`);
  await writeToStdout(`${escapeControls(lines.join('\n'))}\n`);
}
