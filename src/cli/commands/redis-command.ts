import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { plainLines, type ListLine } from '../../base/text/list-reader.js';
import { describeLine, readUrlList } from '../../base/text/url-list.js';
import { asClause } from '../../base/text/wording.js';
import { Crawler } from '../../crawler/crawler.js';
import { printable } from '../../crawler/log-text.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { decodeStrictly } from '../../http/encoding/encoding.js';
import { CrawlAdmin, type CrawlStatus } from '../../plugins/redis/admin.js';
import { RedisCrawlSpider, RedisSpider } from '../../plugins/redis/spiders.js';
import { requestFromMessage } from '../../plugins/redis/start-message.js';
import { Spider } from '../../spiders/spider.js';

export interface RedisFlags extends CrawlFlags {
  json?: boolean;
  file?: string;
  score?: number;
  raw?: boolean;
  all?: boolean;
}

const BATCH = 1000;

/** A crawler that is never run, for its settings. */
export async function crawlerFor(target: string, flags: RedisFlags): Promise<Crawler> {
  const workspace = await Workspace.open(flags);

  return new Crawler(await workspace.spiderOrName(target), { args: workspace.args, levels: workspace.levels });
}

const withAdmin = async <T>(target: string, flags: RedisFlags, use: (admin: CrawlAdmin) => Promise<T>): Promise<T> =>
  CrawlAdmin.with(await crawlerFor(target, flags), use);

export async function status(target: string, flags: RedisFlags): Promise<void> {
  const found = await withAdmin(target, flags, (admin) => admin.status());
  console.log(flags.json ? JSON.stringify(found) : printable(statusLines(found).join('\n')));
}

function statusLines({ workers, setAside, startUrls, items, ...crawl }: CrawlStatus): string[] {
  const line = (name: string, text: string | number): string => `${name.padEnd(12)}${text}`;
  return [
    ...(crawl.exists ? [] : ['Redis holds no crawl of this spider.']),
    line('Queued', `${crawl.queued} (${crawl.postponed} postponed; hosts so far: ${crawl.hosts})`),
    line('Leased', crawl.leased),
    line('Seen', crawl.seen),
    line('Workers', workers.length),
    ...workers.flatMap(({ name, alive, silentFor, leases }) => [
      `  ${name}: ${leases.length} leased, heard ${(silentFor / 1000).toFixed(1)} s ago${alive ? '' : ' (dead)'}`,
      ...leases.map((request) => `    ${request}`),
    ]),
    line('Hosts down', crawl.hostsDown.join(', ') || 'none'),
    line('Failed', crawl.failedCount),
    line('Set aside', crawl.setAsideCount),
    ...setAside.map(({ request, reason }) => `  ${request}: ${reason}`),
    line(
      'Start URLs',
      `${startUrls.waiting} in ${startUrls.key} (${startUrls.claimed} being read, ${startUrls.rejectedCount} set aside)`,
    ),
    ...startUrls.rejected.map(({ message, reason }) => `  ${JSON.stringify(message.slice(0, 200))}: ${reason}`),
    line(
      'Items',
      `${items.count} in ${items.key}${crawl.unwritten > 0 ? `, and ${crawl.unwritten} that wait for a feed` : ''}`,
    ),
  ];
}

export async function requeue(target: string, flags: RedisFlags): Promise<void> {
  const { requests, messages } = await withAdmin(target, flags, (admin) => admin.requeue());
  console.log(`Queued again: ${requests} requests, ${messages} start messages.`);
}

export async function flush(target: string, flags: RedisFlags): Promise<void> {
  await withAdmin(target, flags, (admin) => admin.flush(flags.all ?? false));
  console.log(
    `Cleared the crawl and its stats${flags.all ? ', start URLs and items.' : '. Its start URLs and items are kept; --all clears those too.'}`,
  );
}

/** Every message is checked before the first is pushed. */
export async function push(target: string, given: readonly string[], flags: RedisFlags): Promise<void> {
  const crawler = await crawlerFor(target, flags);
  const isRaw = flags.raw === true || readsItsOwnWay(crawler.spider);
  const lines = flags.file === undefined ? [] : await readMessages(flags.file, isRaw);
  const sources = [...given.map((text) => ({ text, place: 'An argument' })), ...lines];
  if (sources.length === 0) throw new UsageError('There is nothing to push. Give URLs, or a file of them with --file.');
  for (const { text, place } of isRaw ? [] : sources) {
    try {
      requestFromMessage(text);
    } catch (error) {
      throw new UsageError(`${place} is no start URL: ${asClause(error)}. Nothing was pushed; --raw skips this check.`);
    }
  }
  await CrawlAdmin.with(crawler, async ({ startUrls }) => {
    for (let first = 0; first < sources.length; first += BATCH) {
      await startUrls.push(
        sources.slice(first, first + BATCH).map(({ text }) => text),
        flags.score ?? 0,
      );
    }
    console.log(`Pushed ${sources.length} to ${startUrls.key}.`);
  });
}

function readsItsOwnWay(spider: Spider): boolean {
  const reader = (owner: object): unknown => Reflect.get(owner, 'makeRequestFromData');
  return [Spider, RedisSpider, RedisCrawlSpider].every(({ prototype }) => reader(prototype) !== reader(spider));
}

/** Reads a list of URLs and JSON messages. With `isRaw`, each line is a message as it stands. */
async function readMessages(file: string, isRaw: boolean): Promise<{ text: string; place: string }[]> {
  const name = file === '-' ? 'standard input' : file;
  const bytes = await buffer(file === '-' ? process.stdin : createReadStream(file)).catch((error: unknown) => {
    throw new UsageError(`Cannot read ${name}: ${toError(error).message}.`);
  });
  try {
    const content = decodeStrictly(bytes, name);
    const entries = isRaw ? plainLines(content) : listedMessages(content, name);
    return entries.map(({ text, number }) => ({ text, place: `Line ${number} of ${name}` }));
  } catch (cause) {
    if (!(cause instanceof TscrapyError)) throw cause;
    throw new UsageError(`${asClause(cause)}. Nothing was pushed.`, { cause });
  }
}

function listedMessages(content: string, name: string): readonly ListLine[] {
  try {
    const { entries, title } = readUrlList(content, { isVerbatim: (line) => /^[{[]/.test(line) });
    if (entries.length === 0 && title.length > 0) throw new UsageError('it has no URL. Write one on each line.');
    for (const { text, number } of title) {
      console.error(printable(`warning: Skipped line ${number} of ${name}, ${describeLine(text)}, as a title.`));
    }
    return entries;
  } catch (cause) {
    if (!(cause instanceof UsageError)) throw cause;
    const advice = 'With --raw, each line is taken as it is.';
    throw new UsageError(`Cannot read the URLs of ${name}: ${asClause(cause)}. ${advice}`, { cause });
  }
}
