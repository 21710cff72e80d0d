import { hash } from 'node:crypto';
import { Cron } from 'croner';
import { describeValue, toError, UsageError } from '../../base/errors/errors.js';

// The timetables of the service's sites file, in which each row describes a crawl and when to run it: a cron expression
// for the crawl, and a fixed interval for checking the site's sitemaps.

const HOUR_MS = 3_600_000;

/** The times at which something is due. */
export interface Timetable {
  /** Identifies the timetable: equal timetables have equal texts. */
  readonly text: string;
  /** Returns the first due time after `time`, or Infinity if there is none. Both are milliseconds since 1970. */
  nextAfter(time: number): number;
}

/** Parses a cron expression of five fields, whose times are in `timezone`. Throws a `UsageError` if it is not valid. */
export function cronTimetable(schedule: string, timezone: string): Timetable {
  const fields = schedule.trim().split(/\s+/);
  const refuse = (problem: string): never => {
    throw new UsageError(`schedule ${describeValue(schedule)} ${problem}.`);
  };
  if (fields.length !== 5) refuse('needs five fields: minute, hour, day, month and weekday, as in "30 9 * * MON"');
  // croner would take text with a colon for a date.
  if (schedule.includes(':')) refuse('has a colon, which cron does not have');
  let cron: Cron;
  try {
    cron = new Cron(fields.join(' '), { timezone, mode: '5-part', sloppyRanges: true });
  } catch (error) {
    refuse(`is not valid: ${toError(error).message.replace(/^CronPattern: |\.$/g, '')}`);
  }
  const nextAfter = (time: number): number => cron.nextRun(new Date(time))?.getTime() ?? Infinity;
  if (nextAfter(Date.now()) === Infinity) refuse('names a day that never comes');
  return { text: `${fields.join(' ').toUpperCase()} ${timezone}`, nextAfter };
}

/**
 * Returns a warning if a valid cron expression has a numeric weekday. A sites file may have been written for
 * Search.gov's crawler, which has the same format but numbers the weekdays differently.
 */
export function cronWarning(schedule: string): string | undefined {
  const weekday = schedule.trim().split(/\s+/)[4]!;
  // The number after a `#` is not a weekday: `MON#2` is the second Monday of the month.
  const isNumeric = /\d/.test(weekday.replace(/#\d/g, ''));
  if (!isNumeric) return undefined;
  return `schedule has the numeric weekday ${weekday}. Here 0 is Sunday, while Search.gov's scheduler counts from Monday. Write names, such as MON.`;
}

/** Returns the canonical name of a time zone, and throws a `UsageError` if the zone is unknown. */
export function checkTimezone(zone: string): string {
  try {
    return new Intl.DateTimeFormat('en', { timeZone: zone }).resolvedOptions().timeZone;
  } catch (cause) {
    throw new UsageError(`timezone ${describeValue(zone)} is unknown. Write one such as America/New_York.`, { cause });
  }
}

/**
 * Returns a timetable that is due every `hours`. A hash of `name` shifts the times, so that sites are not all due at
 * once.
 */
export function hourlyTimetable(hours: number, name: string): Timetable {
  const periodMs = Math.round(hours * HOUR_MS);
  const shiftMs = parseInt(hash('sha1', name).slice(0, 12), 16) % periodMs;
  return {
    text: `every ${hours} h`,
    nextAfter(time) {
      const elapsedPeriods = Math.floor((time - shiftMs) / periodMs);
      return (elapsedPeriods + 1) * periodMs + shiftMs;
    },
  };
}
