import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type * as Chardet from 'chardet';
import { encodingNamed } from './encoding.js';

const require = createRequire(import.meta.url);

const SAMPLE_BYTES = 16 * 1024;
/** With fewer bytes above ASCII than this, statistics say nothing. */
const LEAST_EVIDENCE = 8;

/** The encoding of bytes that declare none. */
export function guessEncoding(bytes: Buffer): string {
  if (isUtf8(bytes)) return 'utf-8';
  const sample = sampleOf(bytes);
  return isMostlyUtf8(sample) ? 'utf-8' : (likeliest(sample) ?? 'windows-1252');
}

/** The runs of text that hold a byte above ASCII. Markup would drown them in English. */
function sampleOf(bytes: Buffer): Buffer {
  const start = bytes.findIndex((byte) => byte > 0x7f);
  const text = bytes.toString('latin1', Math.max(start - 200, 0), start + 16 * SAMPLE_BYTES);
  const runs = text.split(/[<>"\n]/).filter((run) => /[\x80-\xff]/.test(run));
  return Buffer.from(runs.join(' ').slice(0, SAMPLE_BYTES), 'latin1');
}

/** A body that was cut inside a character, or that has a stray byte of another encoding, is still UTF-8. */
function isMostlyUtf8(sample: Buffer): boolean {
  const text = sample.toString();
  const broken = text.split('\ufffd').length - 1;
  const sound = text.replace(/[^\u0080-\ufffc]/g, '').length;
  return sound > 0 && (sound >= 4 * broken || (broken === 1 && text.endsWith('\ufffd')));
}

function likeliest(sample: Buffer): string | undefined {
  if (sample.filter((byte) => byte > 0x7f).length < LEAST_EVIDENCE) return undefined;
  const matches = (require('chardet') as typeof Chardet).analyse(sample);
  const best = matches.find(({ name }) => !/^(?:UTF|ASCII|ISO-2022)/.test(name) && encodingNamed(name));
  return best && best.confidence >= 15 ? encodingNamed(best.name) : undefined;
}
