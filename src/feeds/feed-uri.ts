import { randomBytes } from 'node:crypto';
import { UsageError } from '../base/errors/errors.js';
import { didYouMean } from '../base/text/spelling.js';
import { redact } from '../http/url/url.js';

const PLACEHOLDER = /%\((\w+)\)(\d*)[sd]/g;

/** What names the files of one run. */
export interface Run {
  readonly time: string;
  readonly runId: string;
}

/** The time now, in UTC, as a file's name can hold it. */
export const timeForName = (): string => new Date().toISOString().slice(0, 19).replaceAll(':', '-');

export const newRun = (): Run => ({ time: timeForName(), runId: randomBytes(4).toString('hex') });

export const hasPlaceholders = (uri: string): boolean => uri.search(PLACEHOLDER) >= 0;

/** The fields of the spider that a feed's name holds. */
export function spiderFieldsIn(uri: string, spider: object): Record<string, unknown> {
  const names = Array.from(uri.matchAll(PLACEHOLDER), ([, name]) => name);
  return Object.fromEntries(Object.entries(spider).filter(([name]) => names.includes(name)));
}

/** Fills in `%(time)s`, `%(batch_id)05d` and the like, and any field of the spider. */
export function fillIn(
  uri: string,
  spider: object,
  { time, runId, batchId, batchTime = time }: Run & { batchId: number; batchTime?: string },
): string {
  const values: Record<string, unknown> = { ...spider, time, run_id: runId, batch_id: batchId, batch_time: batchTime };
  return uri.replace(PLACEHOLDER, (whole, name: string, width: string) => {
    const value = values[name];
    if (typeof value === 'string' || typeof value === 'number') return String(value).padStart(Number(width), '0');
    throw new UsageError(
      `The feed ${redact(uri)} has ${whole}, and the spider has no such text or number.${didYouMean(
        name,
        Object.keys(values).filter((key) => key !== name),
      )}`,
    );
  });
}
