// The text with which a crawl reports its failures when it ends.
import type { EngineStatus } from '../api/context.js';
import { GONE_STATUSES, type FailureGroup } from '../api/failures.js';
import { pluralize } from '../base/text/wording.js';

/** The summary lists this many causes, and counts the rest. */
const MAX_CAUSES_LISTED = 10;
const MAX_URL_LENGTH = 200;
/** The causes of failures that no crawl keeps for a retry. */
const GONE_CAUSES = GONE_STATUSES.map((status) => `HTTP ${status}`);

/** What the summary needs to know of a crawl that has ended. */
export interface SummaryInput {
  readonly status: EngineStatus;
  readonly failures: readonly FailureGroup[];
  /** Whether the crawl is stored, and so keeps its queue and its failed work (dead letters) for another run. */
  readonly isDurable: boolean;
  /** The command line that retries the dead letters, if the crawl was run by a command. */
  readonly retryCommand: string | undefined;
}

/** Returns one line for each cause, with its count and a sample. */
export function failureLines(groups: readonly FailureGroup[]): string[] {
  return groups.map(({ cause, count, sample }) => {
    const example = (sample.url || sample.error).slice(0, MAX_URL_LENGTH);
    return `  ${count} × ${cause}${count === 1 ? ':' : ', such as'} ${example}`;
  });
}

/** Returns a text that says whether the crawl is incomplete, what has failed and how to retry. It may be empty. */
export function failureSummary({ status, failures, isDurable, retryCommand }: SummaryInput): string {
  const lines: string[] = [];
  if (status.incomplete) {
    const resumeHint =
      isDurable && status.queued > 0
        ? ` Run it again to resume its ${pluralize(status.queued, 'queued request')}.`
        : '';
    lines.push(`The crawl is incomplete.${resumeHint}`);
  }
  if (failures.length > 0) {
    const total = failures.reduce((sum, { count }) => sum + count, 0);
    lines.push(`${pluralize(total, 'failure')} in this run:`, ...failureLines(failures.slice(0, MAX_CAUSES_LISTED)));
    const unlisted = failures.length - MAX_CAUSES_LISTED;
    if (unlisted > 0) lines.push(`  and ${pluralize(unlisted, 'more cause')}`);
  }
  if (status.deadLetters > 0) {
    const instruction =
      retryCommand === undefined ? 'run the crawl with the setting RETRY_FAILED.' : `run: ${retryCommand}`;
    lines.push(`Kept for a retry: ${status.deadLetters}. To retry them, ${instruction}`);
  } else if (!isDurable && failures.some(({ cause }) => !GONE_CAUSES.includes(cause))) {
    lines.push('A crawl under JOBDIR or in Redis keeps such failures, and --retry-failed then does only those again.');
  }
  return lines.join('\n');
}

/** Returns the message for a crawl in which requests failed and none succeeded. */
export function allFailedText({ firstFailure }: { readonly firstFailure?: Error }): string {
  const detail = firstFailure ? ` The first failure: ${firstFailure.message}` : '';
  return `No request succeeded.${detail}`;
}
