import { TscrapyError } from '../base/errors/errors.js';
import { parseCookieHeader, type CookieInput } from './cookies/cookie.js';
import { basicAuth, Headers } from './headers/headers.js';

/** The parts of the request that a curl command describes. */
export interface CurlRequest {
  url: string;
  method: string;
  headers: Headers;
  cookies: CookieInput[];
  body: string | null;
}

/** Flags that change how curl behaves or what it prints, but not the request. */
const IGNORED_FLAG =
  /^(?:-[sSvLkig]+|--(?:compressed|silent|show-error|verbose|location|insecure|include|globoff|http[\d.]+))$/;
/** A short flag whose value follows without a space, as in `-XPOST`. */
const FLAG_WITH_VALUE = /^(-[XHdbuAe])(.+)$/s;
/** The flags that add to the body and that read a file if their value starts with `@`. */
const DATA_FLAG = /^(?:-d|--data(?:-binary|-ascii)?|--json)$/;
/** One part of a shell word: `$'…'`, `'…'`, `"…"`, an escaped character or a plain character, each in its own group. */
const WORD_PART = /\$'((?:[^'\\]|\\.)*)'|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\])/sy;
const C_ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

/** Parses a curl command line, such as the one from a browser's "Copy as cURL". An unsupported flag is an error. */
export function parseCurl(command: string): CurlRequest {
  const [program, ...words] = splitShellWords(command);
  if (program !== 'curl') throw new TscrapyError('A curl command must start with "curl".');
  const headers = new Headers();
  const data: string[] = [];
  let url = '';
  let method = '';
  let dataInQuery = false;

  while (words.length > 0) {
    const word = words.shift()!;
    const [, flag = word, attachedValue] = FLAG_WITH_VALUE.exec(word) ?? [];
    const takeValue = (): string => attachedValue ?? words.shift() ?? fail(`${flag} needs a value`);
    if (!flag.startsWith('-')) url = flag;
    else if (flag === '--url') url = takeValue();
    else if (flag === '-X' || flag === '--request') method = takeValue();
    else if (flag === '-I' || flag === '--head') method = 'HEAD';
    else if (flag === '-G' || flag === '--get') dataInQuery = true;
    else if (flag === '-H' || flag === '--header') headers.append(...splitAt(takeValue(), /[:;]\s*/));
    else if (flag === '-b' || flag === '--cookie') headers.append('Cookie', takeValue());
    else if (flag === '-A' || flag === '--user-agent') headers.set('User-Agent', takeValue());
    else if (flag === '-e' || flag === '--referer') headers.set('Referer', takeValue());
    else if (flag === '-u' || flag === '--user') headers.set('Authorization', basicAuth(...splitAt(takeValue(), /:/)));
    else if (flag === '--data-raw') data.push(takeValue());
    else if (DATA_FLAG.test(flag)) data.push(rejectFileReference(takeValue()));
    else if (!IGNORED_FLAG.test(flag)) fail(`${flag} is not supported`);
    if (flag === '--json') headers.setDefault('Content-Type', 'application/json');
  }

  if (url === '') fail('it has no URL');
  if (!url.includes('://')) url = `http://${url}`;
  if (dataInQuery && data.length > 0) url += (url.includes('?') ? '&' : '?') + data.join('&');
  const body = !dataInQuery && data.length > 0 ? data.join('&') : null;
  if (body !== null) headers.setDefault('Content-Type', 'application/x-www-form-urlencoded');
  const cookies = headers.getAll('Cookie').flatMap(parseCookieHeader);
  // The downloader writes these headers itself, and asks only for the content codings that it can decode.
  headers.delete('Cookie', 'Content-Length', 'Accept-Encoding');
  return { url, method: method || (body === null ? 'GET' : 'POST'), headers, cookies, body };
}

/** Throws an error for the command. `problem` is a clause, in which "it" is the command. */
function fail(problem: string): never {
  throw new TscrapyError(`Cannot read the curl command: ${problem}.`);
}

function rejectFileReference(data: string): string {
  return data.startsWith('@') ? fail(`it reads the file ${data.slice(1)}. Pass its content as the body`) : data;
}

function splitAt(text: string, separator: RegExp): [string, string] {
  const match = separator.exec(text);
  return match ? [text.slice(0, match.index), text.slice(match.index + match[0].length)] : [text, ''];
}

/** Splits a command line into words as a POSIX shell does. It also understands bash's `$'…'`. */
function splitShellWords(command: string): string[] {
  const text = command.replace(/\\\r?\n/g, '');
  const words: string[] = [];
  let isInWord = false;
  let offset = 0;
  while (offset < text.length) {
    if (/\s/.test(text[offset]!)) {
      isInWord = false;
      offset += 1;
      continue;
    }
    WORD_PART.lastIndex = offset;
    const match = WORD_PART.exec(text) ?? fail('a quote is never closed');
    if (!isInWord) words.push('');
    words[words.length - 1] += unquote(match);
    isInWord = true;
    offset += match[0].length;
  }
  return words;
}

/** Returns the text that a match of `WORD_PART` stands for. */
function unquote([, cQuoted, singleQuoted, doubleQuoted, escaped, plain]: RegExpExecArray): string {
  if (cQuoted !== undefined) return cQuoted.replace(/\\(x[\da-f]{2}|u[\da-f]{4}|.)/gis, unescapeC);
  if (doubleQuoted !== undefined) return doubleQuoted.replace(/\\([$`"\\])/g, '$1');
  return singleQuoted ?? escaped ?? plain!;
}

/** Decodes one escape of `$'…'`. `code` is what follows the backslash, such as `n`, `x41` or `u00e9`. */
function unescapeC(_: string, code: string): string {
  return code.length > 1 ? String.fromCharCode(parseInt(code.slice(1), 16)) : (C_ESCAPES[code] ?? code);
}
