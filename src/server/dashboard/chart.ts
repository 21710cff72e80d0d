import { h, muted, type Content } from './dom.js';
import { formatNumber, formatTime } from './format.js';

// The line charts on the dashboard's page for one crawl. `h(tag, attributes, ...children)` creates an HTML or SVG
// element.

/** The size of a chart in SVG units. CSS stretches the chart to fit its card. */
const WIDTH = 300;
const HEIGHT = 100;
/** The margins keep the line's stroke inside the chart. */
const TOP_MARGIN = 5;
const BOTTOM_MARGIN = 1;
/** The current rate is measured over at least this long. */
const RATE_WINDOW_MS = 5000;

/** A value at a time, in milliseconds since 1970. */
export interface ChartPoint {
  readonly time: number;
  readonly value: number;
}

/**
 * Returns a card with the latest value, a `caption` beside it, and a line through all `points`. `colour` is a CSS
 * class.
 */
export function chartCard(title: string, colour: string, points: readonly ChartPoint[], caption: string): Content {
  const first = points[0];
  const last = points.at(-1);
  const latestText = formatNumber(last?.value ?? 0);
  const label = `${title} over time, now ${latestText}`;
  return h(
    'section',
    { class: `card chart ${colour}` },
    h('h2', {}, title),
    h('p', {}, h('span', { class: 'figure' }, latestText), muted(caption)),
    h(
      'svg',
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
      points.length > 1 && drawLine(points),
    ),
    h(
      'div',
      { class: 'axis' },
      h('span', {}, first && formatTime(first.time)),
      h('span', {}, last && formatTime(last.time)),
    ),
  );
}

/** Returns the line through two or more points, and the filled area below it. */
function drawLine(points: readonly ChartPoint[]): Content {
  const startTime = points[0]!.time;
  const durationMs = points.at(-1)!.time - startTime || 1;
  const maxValue = peakValue(points) || 1;
  const coordinates = points.map(({ time, value }) => {
    const x = ((time - startTime) / durationMs) * WIDTH;
    const y = HEIGHT - BOTTOM_MARGIN - (value / maxValue) * (HEIGHT - TOP_MARGIN - BOTTOM_MARGIN);
    return `${x.toFixed(1)},${y.toFixed(1)}`;
  });
  const line = coordinates.join(' ');
  return [h('polygon', { points: `0,${HEIGHT} ${line} ${WIDTH},${HEIGHT}` }), h('polyline', { points: line })];
}

/** Returns the highest value, or 0 if there are no points. */
export function peakValue(points: readonly ChartPoint[]): number {
  return Math.max(0, ...points.map(({ value }) => value));
}

/**
 * Describes how much the value grows in a minute: over the last seconds if `isLive`, and otherwise over all the points.
 */
export function describeRate(points: readonly ChartPoint[], isLive: boolean): string {
  if (points.length < 2) return '';
  const last = points.at(-1)!;
  const windowStart = isLive ? points.findLast(({ time }) => time <= last.time - RATE_WINDOW_MS) : undefined;
  const first = windowStart ?? points[0]!;
  const growth = Math.max(last.value - first.value, 0);
  const durationMs = last.time - first.time || 1;
  return `${formatNumber(Math.round((growth * 60_000) / durationMs))} a minute`;
}
