import { isUtf8 } from 'node:buffer';
import type { Headers } from './headers.js';

/** A parameter's name, and its value with or without quotes. */
const PARAMETER = /(?:^|;)[ \t]*([\w*-]+)[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"?|([^;]*))/gs;

/**
 * The file name that a Content-Disposition header states, without folders and without characters that some system
 * forbids in a name. Servers get the header wrong in many ways, so it is read as leniently as browsers read it.
 */
export function statedFileName(headers: Headers): string | undefined {
  const parameters = new Map<string, string>();
  for (const [, name, quoted, plain] of (headers.get('Content-Disposition') ?? '').matchAll(PARAMETER)) {
    // Other backslashes are those of a Windows path.
    const value = quoted?.replace(/\\(["\\])/g, '$1') ?? plain ?? '';
    if (!parameters.has(name!.toLowerCase())) parameters.set(name!.toLowerCase(), value);
  }
  // RFC 8187 puts a charset and a language before the text of `filename*`.
  const extended = parameters.get('filename*')?.replace(/^[^']*'[^']*'/, '');
  return toFileName(extended ?? '') ?? toFileName(parameters.get('filename') ?? '');
}

function toFileName(value: string): string | undefined {
  const lastPart = decode(value).split(/[/\\]/).at(-1)!;
  const name = lastPart.replace(/[:*?"<>|\p{Cc}]/gu, '_').trim();
  return /^[. ]*$/.test(name) ? undefined : name;
}

/** A header's bytes arrive as Latin-1, and may be percent-encoded. They are UTF-8 if they can be. */
function decode(value: string): string {
  // A middleware has set the header as text.
  if (/[^\0-\xff]/.test(value)) return value;
  const latin1 = value.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : latin1;
}
