// The subcommands of `tscrapy redis`, which inspect and change a spider's crawl in Redis. In each, `target` is the
// spider's name or file. A "start message" is an entry of the list from which a `RedisSpider` takes its start URLs.
import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { plainLines, type ListLine } from '../../base/text/list-reader.js';
import { describeLine, readUrlList } from '../../base/text/url-list.js';
import { asClause } from '../../base/text/wording.js';
import { Crawler } from '../../crawler/crawler.js';
import { escapeControls } from '../../crawler/log-text.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { decodeStrictly } from '../../http/encoding/encoding.js';
import { CrawlAdmin, type CrawlStatus } from '../../plugins/redis/admin.js';
import { RedisCrawlSpider, RedisSpider } from '../../plugins/redis/spiders.js';
import { requestFromMessage } from '../../plugins/redis/start-message.js';
import { Spider } from '../../spiders/spider.js';

/** The flags of all the subcommands of `tscrapy redis`. */
export interface RedisFlags extends CrawlFlags {
  json?: boolean;
  file?: string;
  score?: number;
  raw?: boolean;
  all?: boolean;
}

/** A start message, with where it came from, for error messages. */
interface StartMessage {
  readonly text: string;
  readonly source: string;
}

const PUSH_BATCH_SIZE = 1000;
const LABEL_WIDTH = 12;
const MAX_SHOWN_MESSAGE_LENGTH = 200;

/** Creates a crawler that is never run. It provides the spider's settings, which say where the crawl is in Redis. */
export async function createIdleCrawler(target: string, flags: RedisFlags): Promise<Crawler> {
  const workspace = await Workspace.open(flags);
  // Without the spider's code, a stub (an empty spider with that name) is enough to find its keys.
  const spider = await workspace.findSpiderOrStub(target);
  return new Crawler(spider, { args: workspace.args, layers: workspace.layers });
}

async function withAdmin<T>(target: string, flags: RedisFlags, use: (admin: CrawlAdmin) => Promise<T>): Promise<T> {
  const crawler = await createIdleCrawler(target, flags);
  return CrawlAdmin.with(crawler, use);
}

/**
 * `tscrapy redis status`: prints the state of the queue, the workers, the start URLs and the items. A request is
 * "leased" while a worker is working on it.
 */
export async function statusCommand(target: string, flags: RedisFlags): Promise<void> {
  const status = await withAdmin(target, flags, (admin) => admin.status());
  console.log(flags.json ? JSON.stringify(status) : escapeControls(formatStatus(status)));
}

/**
 * `setAside` lists the requests that cannot be run: they keep killing their worker, or their callback is missing. A
 * start message is set aside if no request can be made from it. `unwritten` counts the items that no worker has written
 * to its feeds yet.
 */
function formatStatus({ workers, setAside, startUrls, items, ...crawl }: CrawlStatus): string {
  const lines: string[] = [];
  function addField(label: string, value: string | number): void {
    lines.push(`${label.padEnd(LABEL_WIDTH)}${value}`);
  }

  if (!crawl.exists) lines.push('Redis holds no crawl of this spider.');
  addField('Queued', `${crawl.queued} (${crawl.postponed} postponed; hosts so far: ${crawl.hosts})`);
  addField('Leased', crawl.leased);
  addField('Seen', crawl.seen);
  addField('Workers', workers.length);
  for (const { name, alive, silentFor, leases } of workers) {
    const silentSeconds = (silentFor / 1000).toFixed(1);
    lines.push(`  ${name}: ${leases.length} leased, heard ${silentSeconds} s ago${alive ? '' : ' (dead)'}`);
    for (const request of leases) lines.push(`    ${request}`);
  }
  addField('Hosts down', crawl.hostsDown.join(', ') || 'none');
  addField('Failed', crawl.failedCount);
  addField('Set aside', crawl.setAsideCount);
  for (const { request, reason } of setAside) lines.push(`  ${request}: ${reason}`);
  addField(
    'Start URLs',
    `${startUrls.waiting} in ${startUrls.key} (${startUrls.claimed} being read, ${startUrls.rejectedCount} set aside)`,
  );
  for (const { message, reason } of startUrls.rejected) {
    lines.push(`  ${JSON.stringify(message.slice(0, MAX_SHOWN_MESSAGE_LENGTH))}: ${reason}`);
  }
  const unwrittenText = crawl.unwritten > 0 ? `, and ${crawl.unwritten} that wait for a feed` : '';
  addField('Items', `${items.count} in ${items.key}${unwrittenText}`);
  return lines.join('\n');
}

/** `tscrapy redis requeue`: queues the failed requests and the rejected start messages again. */
export async function requeueCommand(target: string, flags: RedisFlags): Promise<void> {
  const { requests, messages } = await withAdmin(target, flags, (admin) => admin.requeue());
  console.log(`Queued again: ${requests} requests, ${messages} start messages.`);
}

/** `tscrapy redis flush`: deletes the crawl and its stats, and with `--all` its start URLs and items too. */
export async function flushCommand(target: string, flags: RedisFlags): Promise<void> {
  await withAdmin(target, flags, (admin) => admin.flush(flags.all ?? false));
  if (flags.all) console.log('Cleared the crawl and its stats, start URLs and items.');
  else console.log('Cleared the crawl and its stats. Its start URLs and items are kept; --all clears those too.');
}

/**
 * `tscrapy redis push`: adds start messages from `args` and from `--file`. All are checked before the first is pushed.
 */
export async function pushCommand(target: string, args: readonly string[], flags: RedisFlags): Promise<void> {
  const crawler = await createIdleCrawler(target, flags);
  const isRaw = flags.raw === true || hasOwnMessageFormat(crawler.spider);
  const fileMessages = flags.file === undefined ? [] : await readMessages(flags.file, isRaw);
  const messages = [...args.map((text) => ({ text, source: 'An argument' })), ...fileMessages];
  if (messages.length === 0) {
    throw new UsageError('There is nothing to push. Give URLs, or a file of them with --file.');
  }
  if (!isRaw) messages.forEach(checkMessage);

  await CrawlAdmin.with(crawler, async ({ startUrls }) => {
    for (let start = 0; start < messages.length; start += PUSH_BATCH_SIZE) {
      const texts = messages.slice(start, start + PUSH_BATCH_SIZE).map(({ text }) => text);
      await startUrls.push(texts, flags.score ?? 0);
    }
    console.log(`Pushed ${messages.length} to ${startUrls.key}.`);
  });
}

function checkMessage({ text, source }: StartMessage): void {
  try {
    requestFromMessage(text);
  } catch (error) {
    throw new UsageError(`${source} is no start URL: ${asClause(error)}. Nothing was pushed; --raw skips this check.`);
  }
}

/** Whether the spider overrides `makeRequestFromData`, so that its start messages need not be URLs. */
function hasOwnMessageFormat(spider: Spider): boolean {
  const getParser = (owner: object): unknown => Reflect.get(owner, 'makeRequestFromData');
  return [Spider, RedisSpider, RedisCrawlSpider].every(({ prototype }) => getParser(prototype) !== getParser(spider));
}

/**
 * Reads a list of URLs and JSON messages from a file, or from stdin for `-`. With `isRaw`, each line is taken as it is.
 */
async function readMessages(file: string, isRaw: boolean): Promise<StartMessage[]> {
  const name = file === '-' ? 'standard input' : file;
  const stream = file === '-' ? process.stdin : createReadStream(file);
  const bytes = await buffer(stream).catch((error: unknown) => {
    throw new UsageError(`Cannot read ${name}: ${toError(error).message}.`);
  });
  try {
    const content = decodeStrictly(bytes, name);
    const entries = isRaw ? plainLines(content) : parseMessageList(content, name);
    return entries.map(({ text, number }) => ({ text, source: `Line ${number} of ${name}` }));
  } catch (cause) {
    if (!(cause instanceof TscrapyError)) throw cause;
    throw new UsageError(`${asClause(cause)}. Nothing was pushed.`, { cause });
  }
}

/**
 * Extracts the URLs from a list or a table. A line of JSON is kept as it is, and title lines above the list are skipped
 * with a warning.
 */
function parseMessageList(content: string, name: string): readonly ListLine[] {
  try {
    const { entries, title } = readUrlList(content, { isVerbatim: (line) => /^[{[]/.test(line) });
    if (entries.length === 0 && title.length > 0) throw new UsageError('it has no URL. Write one on each line.');
    for (const { text, number } of title) {
      console.error(escapeControls(`warning: Skipped line ${number} of ${name}, ${describeLine(text)}, as a title.`));
    }
    return entries;
  } catch (cause) {
    if (!(cause instanceof UsageError)) throw cause;
    const advice = 'With --raw, each line is taken as it is.';
    throw new UsageError(`Cannot read the URLs of ${name}: ${asClause(cause)}. ${advice}`, { cause });
  }
}
