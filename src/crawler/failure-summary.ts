import type { EngineStatus } from '../api/context.js';
import type { FailureGroup } from '../api/failures.js';
import { pluralize } from '../base/text/wording.js';

/** The summary lists this many causes, and counts the rest. */
const MAX_CAUSES_LISTED = 10;
const MAX_URL_LENGTH = 200;

/** What the summary needs to know of a crawl that has ended. */
export interface Ending {
  readonly status: EngineStatus;
  readonly failures: readonly FailureGroup[];
  /** Whether the store keeps the queue and the dead letters. */
  readonly durable: boolean;
  /** The command line that retries the dead letters, if the crawl was run by a command. */
  readonly retryCommand: string | undefined;
}

/** One line for each cause, with its count and a sample. */
export function failureLines(groups: readonly FailureGroup[]): string[] {
  return groups.map(({ cause, count, sample }) => {
    const example = (sample.url || sample.error).slice(0, MAX_URL_LENGTH);
    return `  ${count} × ${cause}${count === 1 ? ':' : ', such as'} ${example}`;
  });
}

/** What has failed, whether the crawl is incomplete, and how to retry. It is empty if there is nothing to say. */
export function failureSummary({ status, failures, durable, retryCommand }: Ending): string {
  const lines: string[] = [];
  if (status.incomplete) {
    const queued =
      durable && status.queued > 0 ? ` Run it again to resume its ${pluralize(status.queued, 'queued request')}.` : '';
    lines.push(`The crawl is incomplete.${queued}`);
  }
  if (failures.length > 0) {
    const total = failures.reduce((sum, { count }) => sum + count, 0);
    lines.push(`${pluralize(total, 'failure')} in this run:`, ...failureLines(failures.slice(0, MAX_CAUSES_LISTED)));
    const unlisted = failures.length - MAX_CAUSES_LISTED;
    if (unlisted > 0) lines.push(`  and ${pluralize(unlisted, 'more cause')}`);
  }
  if (status.deadLetters > 0) {
    const way = retryCommand === undefined ? 'run the crawl with the setting RETRY_FAILED.' : `run: ${retryCommand}`;
    lines.push(`Kept for a retry: ${status.deadLetters}. To retry them, ${way}`);
  } else if (!durable && failures.some(({ cause }) => cause !== 'HTTP 404' && cause !== 'HTTP 410')) {
    lines.push('A crawl under JOBDIR or in Redis keeps such failures, and --retry-failed then does only those again.');
  }
  return lines.join('\n');
}

/** Returns the message for a crawl in which requests failed and none succeeded. */
export function allFailedText({ firstFailure }: { readonly firstFailure?: Error }): string {
  const detail = firstFailure ? ` The first failure: ${firstFailure.message}` : '';
  return `No request succeeded.${detail}`;
}
