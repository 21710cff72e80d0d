import { hash } from 'node:crypto';
import { Cron } from 'croner';
import { describeValue, toError, UsageError } from '../../base/errors/errors.js';

const HOUR_MS = 3_600_000;

/** The times at which something is due. */
export interface Timetable {
  /** Equal timetables have equal texts. */
  readonly text: string;
  /** The first time after `time`, or Infinity. */
  after(time: number): number;
}

/** Five fields of cron, read in the zone `timezone`. */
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
  const after = (time: number): number => cron.nextRun(new Date(time))?.getTime() ?? Infinity;
  if (after(Date.now()) === Infinity) refuse('names a day that never comes');
  return { text: `${fields.join(' ').toUpperCase()} ${timezone}`, after };
}

/** What in a valid schedule means another thing to Search.gov's scheduler. */
export function cronWarning(schedule: string): string | undefined {
  const weekday = schedule.trim().split(/\s+/)[4]!;
  // The number after a # counts weeks.
  if (!/\d/.test(weekday.replace(/#\d/g, ''))) return undefined;
  return `schedule has the numeric weekday ${weekday}. Here 0 is Sunday, while Search.gov's scheduler counts from Monday. Write names, such as MON.`;
}

export function checkTimezone(zone: string): string {
  try {
    return new Intl.DateTimeFormat('en', { timeZone: zone }).resolvedOptions().timeZone;
  } catch (cause) {
    throw new UsageError(`timezone ${describeValue(zone)} is unknown. Write one such as America/New_York.`, { cause });
  }
}

/** Every so many hours. `name` shifts the times, so that many sites are not due at once. */
export function hourlyTimetable(hours: number, name: string): Timetable {
  const period = Math.round(hours * HOUR_MS);
  const shift = parseInt(hash('sha1', name).slice(0, 12), 16) % period;
  return { text: `every ${hours} h`, after: (time) => (Math.floor((time - shift) / period) + 1) * period + shift };
}
