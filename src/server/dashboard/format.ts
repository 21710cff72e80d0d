export const number = (value) => value.toLocaleString();

export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: 'h23' });

export function moment(time) {
  const parts = { month: 'short', day: 'numeric', hour: '2-digit', minute: '2-digit', hourCycle: 'h23' };
  return time ? new Date(time).toLocaleString([], parts) : '–';
}

export function duration(seconds) {
  const units = [
    ['d', 86400, Infinity],
    ['h', 3600, 24],
    ['min', 60, 60],
    ['s', 1, 60],
  ];
  const first = units.findIndex(([, size]) => seconds >= size);
  if (first < 0) return '0 s';
  return units
    .slice(first, first + 2)
    .map(([name, size, most]) => `${Math.floor(seconds / size) % most} ${name}`)
    .filter((part) => !part.startsWith('0'))
    .join(' ');
}

export function bytes(count) {
  const power = Math.min(Math.floor(Math.log2(count || 1) / 10), 4);
  return `${(count / 1024 ** power).toFixed(power > 0 ? 1 : 0)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}
