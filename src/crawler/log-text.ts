// Makes log lines readable and safe to print. Text from a scraped page may contain control characters, with which a
// site could move the cursor, rewrite lines or reverse the direction of text in the terminal that shows the log.
import { styleText } from 'node:util';

/** A line of JSON that pino has written. */
interface LogRecord {
  level: number;
  time: number;
  msg?: string;
  err?: { stack?: string };
  [field: string]: unknown;
}

type Colour = Parameters<typeof styleText>[0];

/** pino's numeric levels. */
const LEVELS: Readonly<Record<number, { name: string; colour: Colour }>> = {
  10: { name: 'TRACE', colour: 'gray' },
  20: { name: 'DEBUG', colour: 'gray' },
  30: { name: 'INFO', colour: 'green' },
  40: { name: 'WARNING', colour: 'yellow' },
  50: { name: 'ERROR', colour: 'red' },
  60: { name: 'CRITICAL', colour: 'red' },
};
/** A text log leaves these fields out, since the messages already say the same. */
const HIDDEN_FIELDS = new Set(['spider', 'reason', 'progress']);

/** Every control character except the line feed and the tab. */
const CONTROLS = /[^\P{Cc}\n\t]/gu;
/** Unicode's line separators, and its marks that change the direction of text. */
const LAYOUT_CONTROLS = /[\u2028-\u202e\u2066-\u2069]/g;
/** The characters of both kinds that `JSON.stringify` does not escape. */
const CONTROLS_LEFT_IN_JSON = /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;

/** Returns the name of one of pino's numeric levels, such as `ERROR`. */
export function levelName(level: number): string {
  return LEVELS[level]?.name ?? String(level);
}

/** Replaces the control characters in `text` with visible escapes. */
export function escapeControls(text: string): string {
  return text.replace(CONTROLS, hexEscape).replace(LAYOUT_CONTROLS, unicodeEscape);
}

/** Escapes the control characters that are left in a line of JSON. The line still parses to the same value. */
export function escapeControlsInJson(line: string): string {
  return line.replace(CONTROLS_LEFT_IN_JSON, unicodeEscape);
}

/** Turns one of pino's JSON lines into text, such as `12:00:01 INFO    Spider "books" opened`. */
export function formatLogLine(line: string, usesColours: boolean): string {
  const { level, time, msg = '', err, ...fields } = JSON.parse(line) as LogRecord;
  const paint = (colour: Colour, text: string): string => (usesColours && text ? styleText(colour, text) : text);

  const clock = paint('gray', new Date(time).toTimeString().slice(0, 8));
  const label = paint(LEVELS[level]?.colour ?? 'gray', levelName(level).padEnd(7));
  const message = escapeControls(String(msg)).replaceAll('\n', '\n    ');
  const shownFields = Object.entries(fields).filter(([name]) => !HIDDEN_FIELDS.has(name));
  const fieldsText = shownFields.map(([name, value]) => ` ${name}=${JSON.stringify(value)}`).join('');
  const stack = err?.stack ? `\n${err.stack}` : '';
  const details = paint('gray', escapeControls(fieldsText + stack));
  return `${clock} ${label} ${message}${details}\n`;
}

function hexEscape(character: string): string {
  return `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
}

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
