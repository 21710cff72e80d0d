import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type * as Chardet from 'chardet';
import { encodingNamed } from './encoding.js';

// chardet is rarely needed, so it loads on first use.
const require = createRequire(import.meta.url);

const SAMPLE_BYTES = 16 * 1024;
/** The sample is drawn from a window that starts this far before the first non-ASCII byte. */
const CONTEXT_BYTES = 200;
const WINDOW_BYTES = 16 * SAMPLE_BYTES;
/** With fewer non-ASCII bytes than this, chardet's statistics are meaningless. */
const MIN_NON_ASCII_BYTES = 8;
/** The lowest confidence, out of 100, at which chardet's answer is accepted. */
const MIN_CONFIDENCE = 15;
/** The text counts as UTF-8 if it has at least this many valid non-ASCII characters for each invalid sequence. */
const VALID_PER_INVALID = 4;

/** Guesses the encoding of a body that declares none. The last resort is windows-1252. */
export function guessEncoding(bytes: Buffer): string {
  if (isUtf8(bytes)) return 'utf-8';
  const sample = sampleOf(bytes);
  return isMostlyUtf8(sample) ? 'utf-8' : (detectLegacyEncoding(sample) ?? 'windows-1252');
}

/** Returns the runs of text that contain a non-ASCII byte. With the markup included, every page would look English. */
function sampleOf(bytes: Buffer): Buffer {
  const firstNonAscii = bytes.findIndex((byte) => byte > 0x7f);
  const text = bytes.toString('latin1', Math.max(firstNonAscii - CONTEXT_BYTES, 0), firstNonAscii + WINDOW_BYTES);
  const runs = text.split(/[<>"\n]/).filter((run) => /[\x80-\xff]/.test(run));
  return Buffer.from(runs.join(' ').slice(0, SAMPLE_BYTES), 'latin1');
}

/** A body that was cut inside a character, or that has a few bytes of another encoding, still counts as UTF-8. */
function isMostlyUtf8(sample: Buffer): boolean {
  const text = sample.toString();
  const invalidCount = text.split('\ufffd').length - 1;
  const validCount = text.replace(/[^\u0080-\ufffc]/g, '').length;
  const isOnlyTruncated = invalidCount === 1 && text.endsWith('\ufffd');
  return validCount > 0 && (validCount >= VALID_PER_INVALID * invalidCount || isOnlyTruncated);
}

function detectLegacyEncoding(sample: Buffer): string | undefined {
  if (sample.filter((byte) => byte > 0x7f).length < MIN_NON_ASCII_BYTES) return undefined;
  const matches = (require('chardet') as typeof Chardet).analyse(sample);
  const best = matches.find(({ name }) => !/^(?:UTF|ASCII|ISO-2022)/.test(name) && encodingNamed(name));
  return best && best.confidence >= MIN_CONFIDENCE ? encodingNamed(best.name) : undefined;
}
