import { randomBytes } from 'node:crypto';
import { UsageError } from '../base/errors/errors.js';
import { didYouMean } from '../base/text/spelling.js';
import { redact } from '../http/url/url.js';

/** Matches a placeholder in Python's style, such as `%(name)s` or `%(batch_id)05d`, and captures its name and width. */
const PLACEHOLDER = /%\((\w+)\)(\d*)[sd]/g;

/** The values of `%(time)s` and `%(run_id)s` in the names of a run's files. A spool stores these keys in state.json. */
export interface RunStamp {
  readonly time: string;
  readonly runId: string;
}

/** Returns the current time in UTC in a form that a file name can contain, such as `2024-05-01T12-30-00`. */
export const timestampForFileName = (): string =>
  new Date().toISOString().slice(0, 'YYYY-MM-DDThh:mm:ss'.length).replaceAll(':', '-');

/** Returns the current time and a random id for a run that starts now. */
export const newRunStamp = (): RunStamp => ({ time: timestampForFileName(), runId: randomBytes(4).toString('hex') });

/** Whether the URI contains a placeholder such as `%(time)s`. */
export const hasPlaceholders = (uri: string): boolean => uri.search(PLACEHOLDER) >= 0;

/** Returns the spider's fields that the URI's placeholders refer to. */
export function spiderFieldsIn(uri: string, spider: object): Record<string, unknown> {
  const names = Array.from(uri.matchAll(PLACEHOLDER), ([, name]) => name);
  return Object.fromEntries(Object.entries(spider).filter(([name]) => names.includes(name)));
}

/**
 * Replaces the placeholders in a feed's URI: `%(time)s`, `%(run_id)s`, `%(batch_id)d`, `%(batch_time)s`, and any field
 * of the spider. Throws for a placeholder whose value is not a string or a number.
 */
export function fillPlaceholders(
  uri: string,
  spider: object,
  { time, runId, batchId, batchTime = time }: RunStamp & { batchId: number; batchTime?: string },
): string {
  const values: Record<string, unknown> = { ...spider, time, run_id: runId, batch_id: batchId, batch_time: batchTime };
  return uri.replace(PLACEHOLDER, (placeholder, name: string, width: string) => {
    const value = values[name];
    if (typeof value === 'string' || typeof value === 'number') return String(value).padStart(Number(width), '0');
    const otherNames = Object.keys(values).filter((key) => key !== name);
    const hint = didYouMean(name, otherNames);
    throw new UsageError(
      `The feed ${redact(uri)} has ${placeholder}, and the spider has no such text or number.${hint}`,
    );
  });
}
