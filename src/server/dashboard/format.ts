const TIME_UNITS = [
  { name: 'd', seconds: 86_400, perLargerUnit: Infinity },
  { name: 'h', seconds: 3600, perLargerUnit: 24 },
  { name: 'min', seconds: 60, perLargerUnit: 60 },
  { name: 's', seconds: 1, perLargerUnit: 60 },
];
const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** Formats a number in the browser's locale. */
export function formatNumber(value: number): string {
  return value.toLocaleString();
}

/** Formats milliseconds since 1970 as a time of day, such as `09:30:15`. */
export function formatTime(time: number): string {
  return new Date(time).toLocaleTimeString([], { hourCycle: 'h23' });
}

/** Formats an ISO 8601 time as a date and a time, such as `Jan 31, 09:30`. `null` is shown as a dash. */
export function formatDateTime(isoTime: string | null): string {
  if (!isoTime) return '–';
  const options = { month: 'short', day: 'numeric', hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;
  return new Date(isoTime).toLocaleString([], options);
}

/** Formats a duration in its two largest units, such as `2 h 5 min`. */
export function formatDuration(seconds: number): string {
  const largestIndex = TIME_UNITS.findIndex((unit) => seconds >= unit.seconds);
  if (largestIndex < 0) return '0 s';
  const parts: string[] = [];
  for (const unit of TIME_UNITS.slice(largestIndex, largestIndex + 2)) {
    const count = Math.floor(seconds / unit.seconds) % unit.perLargerUnit;
    if (count > 0) parts.push(`${count} ${unit.name}`);
  }
  return parts.join(' ');
}

/** Formats a size in the largest unit that fits, such as `1.5 MiB`. */
export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), BYTE_UNITS.length - 1);
  const decimals = power > 0 ? 1 : 0;
  return `${(bytes / 1024 ** power).toFixed(decimals)} ${BYTE_UNITS[power]}`;
}
