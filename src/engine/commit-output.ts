// The one path by which a request's output reaches the crawl store and the feeds. A task uses it in a single process,
// and the supervisor of `--workers` uses it for the output that its worker processes send.
//
// The crawl store is where the scheduler keeps the crawl. The output is the requests, items and failures that handling
// one request has produced, and a task is the object that collects them. The store refuses output if it has given the
// request to another worker meanwhile. Otherwise it returns a receipt, and releases committed items to the feeds.
import { componentName } from '../api/components.js';
import type { DupeFilter } from '../api/scheduler/dupe-filter.js';
import type { Output, Receipt } from '../api/scheduler/request-queue.js';
import type { Request } from '../http/request.js';
import { recheckOf } from '../http/session-meta.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';
import type { EngineContext } from './engine-context.js';

/** A call of the request queue's `enqueue`, `stage` or `settle`. It returns `null` if the queue refuses the output. */
export type WriteOutput = (output: Output) => Promise<Receipt | null>;

export interface Commit {
  readonly output: Output;
  readonly write: WriteOutput;
  /** Called as soon as the store has taken the output, before the wait for the feeds. */
  readonly onWritten: (receipt: Receipt) => void;
  /** Whether this write may have released items to the feeds. */
  readonly mayReleaseItems: boolean;
}

/**
 * Applies the user's duplicate filter, writes the output to the store, reports its failures and waits for the feeds.
 * Returns the receipt, which also lists the duplicates that the user's filter found, or `null` if the store refused.
 */
export async function commitOutput(context: EngineContext, commit: Commit): Promise<Receipt | null> {
  const { dupeFilter, feeds, outcomes } = context;
  const { output } = commit;
  const receipt = await (dupeFilter ? filterAndWrite(dupeFilter, commit, outcomes) : commit.write(output));
  if (!receipt) return null;
  commit.onWritten(receipt);
  outcomes.announceFailures(output.failures ?? []);
  // This wait is the crawl's back-pressure: a slow feed delays commits, and so slows the downloads.
  if (commit.mayReleaseItems) await feeds.drain();
  return receipt;
}

async function filterAndWrite(filter: DupeFilter, commit: Commit, outcomes: OutcomeReporter): Promise<Receipt | null> {
  const { output } = commit;
  const results = await Promise.all(output.requests.map((request) => filterRequest(filter, request, outcomes)));
  const requests = results.filter((request) => request !== null);
  const duplicates = output.requests.filter((_request, index) => results[index] === null);
  const receipt = await commit.write({ ...output, requests });
  if (!receipt) return null;
  return { ...receipt, duplicates: [...duplicates, ...receipt.duplicates] };
}

/** Returns the request to queue, or `null` for a duplicate that is dropped. */
async function filterRequest(filter: DupeFilter, request: Request, outcomes: OutcomeReporter): Promise<Request | null> {
  if (request.dontFilter || request.isRepeat) return request;
  try {
    const isDuplicate = await filter.requestSeen(request);
    if (isDuplicate) return recheckOf(request) ?? null;
    // The user's filter has decided, so the copy that `repeat` makes bypasses the store's own filter.
    return request.repeat();
  } catch (error) {
    // The store's own filter decides instead, so the request is not lost.
    outcomes.reportError(error, `${componentName(filter)}.requestSeen failed on ${request.toString()}`);
    return request;
  }
}
