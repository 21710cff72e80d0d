import { styleText } from 'node:util';

/** A line of pino's. */
interface LogRecord {
  level: number;
  time: number;
  msg?: string;
  err?: { stack?: string };
  [field: string]: unknown;
}

type Colour = Parameters<typeof styleText>[0];

const LEVELS: Readonly<Record<number, [string, Colour]>> = {
  10: ['TRACE', 'gray'],
  20: ['DEBUG', 'gray'],
  30: ['INFO', 'green'],
  40: ['WARNING', 'yellow'],
  50: ['ERROR', 'red'],
  60: ['CRITICAL', 'red'],
};
/** Their content is in the message already. */
const UNSHOWN = new Set(['spider', 'reason', 'progress']);

export const levelName = (level: number): string => LEVELS[level]?.[0] ?? String(level);

/** Scraped text must not be able to steer the terminal. */
export function printable(text: string): string {
  return text
    .replace(/[^\P{Cc}\n\t]/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`)
    .replace(/[\u2028-\u202e\u2066-\u2069]/g, unicodeEscape);
}

/** JSON leaves some controls as they are, and a terminal that shows the file would obey them. */
export function inertJson(line: string): string {
  return line.replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, unicodeEscape);
}

const unicodeEscape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Turns a JSON line into one that people read. */
export function toReadable(line: string, coloured: boolean): string {
  const { level, time, msg = '', err, ...fields } = JSON.parse(line) as LogRecord;
  const paint = (colour: Colour, text: string): string => (coloured && text ? styleText(colour, text) : text);
  const shown = Object.entries(fields).filter(([name]) => !UNSHOWN.has(name));
  const details =
    shown.map(([name, value]) => ` ${name}=${JSON.stringify(value)}`).join('') + (err?.stack ? `\n${err.stack}` : '');
  const start = `${paint('gray', new Date(time).toTimeString().slice(0, 8))} ${paint(LEVELS[level]?.[1] ?? 'gray', levelName(level).padEnd(7))}`;
  return `${start} ${printable(String(msg)).replaceAll('\n', '\n    ')}${paint('gray', printable(details))}\n`;
}
