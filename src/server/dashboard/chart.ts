import { h } from './dom.js';
import { clock, number } from './format.js';

const WIDTH = 300;
const HEIGHT = 100;
/** A rate is taken over at least this long. */
const RATE_MS = 5000;

/** A card with the latest of `points`, each `[time, value]`, and a line through them all. */
export function chart(title, tone, points, remark) {
  const [start] = points[0] ?? [];
  const [end, latest] = points.at(-1) ?? [undefined, 0];
  const top = peakOf(points) || 1;
  const place = ([time, value]) =>
    `${(((time - start) / (end - start || 1)) * WIDTH).toFixed(1)},${(HEIGHT - 1 - (value / top) * (HEIGHT - 6)).toFixed(1)}`;
  const line = points.map(place).join(' ');
  const label = `${title} over time, now ${number(latest)}`;
  return h(
    'section',
    { class: `card chart ${tone}` },
    h('h2', {}, title),
    h('p', {}, h('span', { class: 'figure' }, number(latest)), h('span', { class: 'quiet' }, remark)),
    h(
      'svg',
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
      points.length > 1 && [
        h('polygon', { points: `0,${HEIGHT} ${line} ${WIDTH},${HEIGHT}` }),
        h('polyline', { points: line }),
      ],
    ),
    h('div', { class: 'axis' }, h('span', {}, start && clock(start)), h('span', {}, end && clock(end))),
  );
}

export const peakOf = (points) => Math.max(0, ...points.map(([, value]) => value));

/** The growth in a minute: of late, or over all the points. */
export function rateOf(points, ofLate) {
  if (points.length < 2) return '';
  const [end, last] = points.at(-1);
  const [start, first] = (ofLate && points.findLast(([time]) => time <= end - RATE_MS)) || points[0];
  return `${number(Math.round((Math.max(last - first, 0) * 60_000) / (end - start || 1)))} a minute`;
}
