import type { StatValue } from '../../api/stats.js';
import { Crawler } from '../../crawler/crawler.js';
import { printable } from '../../crawler/log-text.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { History, type RunRecord } from '../../plugins/extensions/history-store.js';
import { Spider } from '../../spiders/spider.js';
import { alignColumns } from '../terminal/table.js';

export interface StatsFlags extends CrawlFlags {
  runs: number;
  all?: boolean;
  json?: boolean;
}

const HEADLINES =
  /^(?:elapsed_time_seconds|item_(?:scraped|dropped|error)_count|response_received_count|request_failed_count|spider_exceptions\/count|downloader\/(?:response_status_count\/\d+|latency\/p(?:50|99))|retry\/count|memusage\/max|monitors\/failed_count)$/;

export async function statsCommand(target: string | undefined, flags: StatsFlags): Promise<void> {
  const workspace = await Workspace.open(flags);
  const spider = target === undefined ? new Spider() : await workspace.spiderOrName(target);
  const crawler = new Crawler(spider, { levels: workspace.levels });
  const [history, records] = await History.open(crawler)
    .then(async (opened) => [opened, await opened.read(target === undefined ? undefined : spider.name)] as const)
    .finally(() => crawler.signals.emit('engineStopped'));

  const names = [...new Set(records.map((record) => record.spider))].sort();
  const groups = names.map((name) => records.filter((record) => record.spider === name).slice(-flags.runs));
  if (flags.json) console.log(JSON.stringify(groups.flat()));
  else if (groups.length > 0) {
    console.log(printable(groups.map((runs) => table(runs, flags.all ?? false)).join('\n\n')));
  } else {
    console.error(`The history at ${history.place} has no run${target === undefined ? '' : ` of "${spider.name}"`}.`);
  }
}

/** A column for each run, oldest first, with each number's change from the run before. */
function table(runs: readonly RunRecord[], all: boolean): string {
  const keys = [...new Set(runs.flatMap(({ stats }) => Object.keys(stats)))]
    .filter((key) => all || HEADLINES.test(key))
    .sort();
  const rows = [
    [runs[0]!.spider, ...runs.map(({ timestamp }) => `${timestamp.slice(0, 19).replace('T', ' ')}Z`)],
    ['reason', ...runs.map(({ reason }) => reason)],
    ...keys.map((key) => [
      key,
      ...runs.map(({ stats }, index) => cell(stats[key], index > 0 ? (runs[index - 1]!.stats[key] ?? 0) : undefined)),
    ]),
  ];
  return alignColumns(rows, { gap: 3, figures: true });
}

function cell(value: StatValue | undefined, before: StatValue | undefined): string {
  const now = value ?? (typeof before === 'number' && before !== 0 ? 0 : '-');
  if (typeof now !== 'number') return String(now);
  const round = (number: number): number => Number(Number.isInteger(number) ? number : number.toPrecision(3));
  const change = typeof before === 'number' ? round(now - before) : 0;
  return change === 0 ? String(round(now)) : `${round(now)} (${change > 0 ? '+' : ''}${change})`;
}
