import type { CrawlerContext } from '../../api/context.js';
import type { Stats, StatsValues } from '../../api/stats.js';
import { toError } from '../../base/errors/errors.js';
import { residentBytes } from '../../base/resident-memory.js';
import type { CrawlResult } from '../../crawler/crawler.js';
import { toJson } from '../../feeds/format.js';
import type { Item } from '../../items/item.js';
import { MAX_KEPT_ERRORS, type LoggedError } from '../store/progress.js';
import type { JobCounter } from './job-counter.js';
import { readLatestError } from './job-log.js';
import type { SnapshotListener } from './runner.js';

const SNAPSHOT_INTERVAL_MS = 1000;
/** How many of the latest items a snapshot has. */
const MAX_SAMPLES = 5;
const MAX_STRING_LENGTH = 300;
/** The most elements of an array, or properties of an object, in a sample. */
const MAX_ENTRIES = 30;
const MAX_SAMPLE_JSON_LENGTH = 10_000;

/**
 * Passes a snapshot of a job's crawl to `onSnapshot` every second, for the job's record and the dashboard.
 * Returns a function that sends a last snapshot and stops. Call it with the crawl's result, if there is one.
 *
 * A job is a crawl that the service runs, perhaps in several runs. `counter` sums the counts over those runs. A sample
 * is a shortened copy of a recent item.
 */
export function reportSnapshots(
  crawler: CrawlerContext,
  counter: JobCounter,
  logPath: string,
  onSnapshot: SnapshotListener,
): (result?: CrawlResult) => void {
  const { engine, signals } = crawler;
  const latestItems: Item[] = [];
  const newErrors: LoggedError[] = [];
  /** Set once the spider has opened. */
  let liveStats: Stats | undefined;
  let finalStats: StatsValues | undefined;

  function sendSnapshot(): void {
    const status = engine.status();
    const stats = finalStats ?? liveStats?.getStats();
    if (!stats) return;
    // `save` writes the job's totals to the disk, and returns them. The `tally` is the counts that the API shows.
    const { failures, ...counts } = counter.save();
    onSnapshot({
      tally: { ...counts, queued: status.queued, deadLetters: status.deadLetters },
      failures,
      engine: status,
      stats,
      memoryBytes: residentBytes(),
      samples: latestItems.map(toSample),
      errors: newErrors.splice(0),
    });
  }

  // `attach` makes the counter listen to the crawl's signals, and `start` makes it begin to save its totals.
  counter.attach(crawler);
  signals.connect('spiderOpened', () => {
    liveStats = crawler.stats;
    counter.start(crawler, liveStats.getStats());
    sendSnapshot();
  });
  signals.connect('statsSpiderClosed', (_spider, _reason, values) => {
    // Stats without `start_time` are from a run whose spider never opened. They are used only if that run has a result.
    if ('start_time' in values) finalStats = values;
  });
  signals.connect('itemScraped', (item) => {
    latestItems.push(item);
    if (latestItems.length > MAX_SAMPLES) latestItems.shift();
  });
  signals.connect('logWritten', (level) => {
    const isError = level === 'ERROR' || level === 'CRITICAL';
    if (!isError || newErrors.length >= MAX_KEPT_ERRORS) return;
    // The signal does not carry the message, so the message is read back from the log, which is written before the
    // signal is sent. Only the end of the file is read, so a very long message is not found.
    const message = readLatestError(logPath) ?? 'An error too long to show here. See the log.';
    newErrors.push({ time: Date.now(), message });
  });

  const timer = setInterval(sendSnapshot, SNAPSHOT_INTERVAL_MS);
  return (result) => {
    clearInterval(timer);
    // If the job's previous run was killed just after its crawl had finished, this run finds nothing to do and does not
    // open the spider. The counter has then not been started yet.
    if (result && !liveStats) counter.start(crawler, result.stats);
    finalStats ??= result?.stats;
    sendSnapshot();
  };
}

/** Returns a copy of an item that is small enough to send and to show. */
function toSample(item: Item): unknown {
  try {
    const sample: unknown = JSON.parse(toJson(item), (_key, value: unknown) => truncateValue(value));
    const text = JSON.stringify(sample);
    return text.length > MAX_SAMPLE_JSON_LENGTH ? { '(cut)': truncateValue(text) } : sample;
  } catch (error) {
    return { '(not shown)': toError(error).message };
  }
}

function truncateValue(value: unknown): unknown {
  if (typeof value === 'string') {
    return value.length > MAX_STRING_LENGTH ? `${value.slice(0, MAX_STRING_LENGTH)}…` : value;
  }
  if (Array.isArray(value)) {
    const elements = value as unknown[];
    return elements.length > MAX_ENTRIES ? [...elements.slice(0, MAX_ENTRIES), '…'] : elements;
  }
  if (typeof value === 'object' && value !== null) {
    return Object.fromEntries(Object.entries(value).slice(0, MAX_ENTRIES));
  }
  return value;
}
