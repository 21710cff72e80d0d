import { componentName } from '../api/components.js';
import type { DupeFilter } from '../api/scheduler/dupe-filter.js';
import type { Request } from '../http/request.js';
import type { Outcomes } from '../stats/outcomes.js';

/** Applies a `DUPEFILTER_CLASS` that the store cannot run itself. What it lets through skips the store's own filter. */
export async function prefilter(
  filter: DupeFilter,
  requests: readonly Request[],
  outcomes: Outcomes,
): Promise<{ kept: Request[]; duplicates: Request[] }> {
  const judge = async (request: Request): Promise<Request | null> => {
    if (request.dontFilter || request.isRepeat) return request;
    try {
      return (await filter.requestSeen(request)) ? null : request.repeat();
    } catch (error) {
      // The store's own filter decides instead, so the request is not lost.
      outcomes.threw(error, `${componentName(filter)}.requestSeen failed on ${request.toString()}`);
      return request;
    }
  };
  const verdicts = await Promise.all(requests.map(judge));
  return {
    kept: verdicts.filter((request) => request !== null),
    duplicates: requests.filter((_, index) => !verdicts[index]),
  };
}
