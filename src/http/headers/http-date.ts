const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
/** The offsets from GMT, in hours, of the zone names in RFC 5322. HTTP allows only GMT, but servers send the others. */
const ZONE_HOURS: Readonly<Record<string, number>> = {
  gmt: 0,
  utc: 0,
  ut: 0,
  z: 0,
  est: -5,
  edt: -4,
  cst: -6,
  cdt: -5,
  mst: -7,
  mdt: -6,
  pst: -8,
  pdt: -7,
};

const WEEKDAY = String.raw`(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ?)?`;
const DAY = String.raw`(?<day>\d\d?)`;
const MONTH = String.raw`(?<month>[a-z]{3})[a-z]*`;
const TIME = String.raw`(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:\.\d+)?)?`;
const ZONE = String.raw`(?: ?(?<zone>[a-z]{1,3}))?(?: ?(?<offset>[+-]\d\d:?\d\d))?`;
/** Old servers append `; length=123` to a date, and JavaScript's `Date` appends the name of its zone. */
const SUFFIX = String.raw`(?: ?[;(].*)?`;

const DATE_FORMS = [
  // IMF-fixdate, `Sun, 06 Nov 1994 08:49:37 GMT`, and RFC 850, `Sunday, 06-Nov-94 08:49:37 GMT`.
  String.raw`${WEEKDAY}${DAY}[ -]${MONTH}[ -](?<year>\d{4}|\d\d)(?: ${TIME})?${ZONE}`,
  // asctime, `Sun Nov  6 08:49:37 1994`.
  String.raw`${WEEKDAY}${MONTH} ${DAY} ${TIME}${ZONE} (?<year>\d{4})`,
  String.raw`${WEEKDAY}${MONTH} ${DAY} ${TIME} (?<year>\d{4})${ZONE}`,
  // The last two are not HTTP dates, but servers send them: `Sun Nov 06 1994 08:49:37 GMT+0000`, and ISO 8601.
  String.raw`${WEEKDAY}${MONTH} ${DAY},? (?<year>\d{4})(?: ${TIME})?${ZONE}`,
  String.raw`(?<year>\d{4})-(?<month>\d\d)-${DAY}(?:[t ]${TIME})?${ZONE}`,
].map((form) => new RegExp(`^${form}${SUFFIX}$`));

/**
 * Returns the time in a header such as Date or Last-Modified, in milliseconds since 1970, or `undefined` if the header
 * is missing or holds no date. It reads the three forms of RFC 9110, and a date that names no zone is in GMT.
 * `Date.parse` would read such a date in the machine's zone, and would take text such as `0` for a date.
 */
export function parseHttpDate(header: string | null | undefined): number | undefined {
  if (!header) return undefined;
  const text = header.trim().toLowerCase().replace(/\s+/g, ' ');
  for (const form of DATE_FORMS) {
    const fields = form.exec(text)?.groups;
    if (fields) return toTime(fields);
  }
  return undefined;
}

function toTime(fields: Partial<Record<string, string>>): number | undefined {
  const { year = '', month = '', zone = 'gmt', offset } = fields;
  const monthIndex = /^\d/.test(month) ? Number(month) - 1 : MONTHS.indexOf(month);
  const day = Number(fields.day);
  const hour = Number(fields.hour ?? 0);
  const minute = Number(fields.minute ?? 0);
  const second = Number(fields.second ?? 0);
  const zoneHours = ZONE_HOURS[zone];
  // A second of 60 is a leap second.
  if (zoneHours === undefined || hour > 23 || minute > 59 || second > 60) return undefined;

  const date = new Date(0);
  date.setUTCFullYear(year.length === 2 ? toFullYear(Number(year)) : Number(year), monthIndex, day);
  // `Date` moves a day that does not exist, such as 31 February, into the next month.
  if (date.getUTCMonth() !== monthIndex) return undefined;
  const offsetMinutes = offset === undefined ? zoneHours * 60 : toMinutes(offset);
  return date.setUTCHours(hour, minute - offsetMinutes, second);
}

/** Returns the latest year with these two last digits that is at most 50 years ahead, as RFC 9110 requires. */
function toFullYear(lastDigits: number): number {
  const latest = new Date().getUTCFullYear() + 50;
  return latest - ((latest - lastDigits) % 100);
}

/** Converts an offset such as `+0530` or `-08:00`. */
function toMinutes(offset: string): number {
  const minutes = Number(offset.slice(1, 3)) * 60 + Number(offset.slice(-2));
  return offset.startsWith('-') ? -minutes : minutes;
}
