import { TscrapyError } from '../base/errors/errors.js';
import { parseCookieHeader, type CookieInput } from './cookies/cookie.js';
import { basicAuth, Headers } from './headers/headers.js';

export interface CurlRequest {
  url: string;
  method: string;
  headers: Headers;
  cookies: CookieInput[];
  body: string | null;
}

/** These change how curl works or talks, not the request. */
const HARMLESS =
  /^(?:-[sSvLkig]+|--(?:compressed|silent|show-error|verbose|location|insecure|include|globoff|http[\d.]+))$/;
const WORD_PART = /\$'((?:[^'\\]|\\.)*)'|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\])/sy;
const C_ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

export function parseCurl(command: string): CurlRequest {
  const [program, ...words] = splitWords(command);
  if (program !== 'curl') throw new TscrapyError('A curl command must start with "curl".');
  const headers = new Headers();
  const data: string[] = [];
  let url = '';
  let method = '';
  let dataInQuery = false;

  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const [, flag = word, attached] = /^(-[XHdbuAe])(.+)$/s.exec(word) ?? [];
    const value = (): string => attached ?? words.shift() ?? fail(`${flag} needs a value`);
    if (!flag.startsWith('-')) url = flag;
    else if (flag === '--url') url = value();
    else if (flag === '-X' || flag === '--request') method = value();
    else if (flag === '-I' || flag === '--head') method = 'HEAD';
    else if (flag === '-G' || flag === '--get') dataInQuery = true;
    else if (flag === '-H' || flag === '--header') headers.append(...splitAt(value(), /[:;]\s*/));
    else if (flag === '-b' || flag === '--cookie') headers.append('Cookie', value());
    else if (flag === '-A' || flag === '--user-agent') headers.set('User-Agent', value());
    else if (flag === '-e' || flag === '--referer') headers.set('Referer', value());
    else if (flag === '-u' || flag === '--user') headers.set('Authorization', basicAuth(...splitAt(value(), /:/)));
    else if (flag === '--data-raw') data.push(value());
    else if (/^(?:-d|--data(?:-binary|-ascii)?|--json)$/.test(flag)) data.push(inline(value()));
    else if (!HARMLESS.test(flag)) fail(`${flag} is not supported`);
    if (flag === '--json') headers.setDefault('Content-Type', 'application/json');
  }

  if (url === '') fail('it has no URL');
  if (!url.includes('://')) url = `http://${url}`;
  if (dataInQuery && data.length > 0) url += (url.includes('?') ? '&' : '?') + data.splice(0).join('&');
  const body = data.length > 0 ? data.join('&') : null;
  if (body !== null) headers.setDefault('Content-Type', 'application/x-www-form-urlencoded');
  const cookies = headers.getAll('Cookie').flatMap(parseCookieHeader);
  // The downloader writes these itself, and asks only for the codings that it can decode.
  headers.delete('Cookie', 'Content-Length', 'Accept-Encoding');
  return { url, method: method || (body === null ? 'GET' : 'POST'), headers, cookies, body };
}

function fail(problem: string): never {
  throw new TscrapyError(`Cannot read the curl command: ${problem}.`);
}

function inline(data: string): string {
  return data.startsWith('@') ? fail(`it reads the file ${data.slice(1)}. Pass its content as the body`) : data;
}

function splitAt(text: string, separator: RegExp): [string, string] {
  const match = separator.exec(text);
  return match ? [text.slice(0, match.index), text.slice(match.index + match[0].length)] : [text, ''];
}

/** Splits as a POSIX shell does, with bash's `$'…'`. */
function splitWords(command: string): string[] {
  const text = command.replace(/\\\r?\n/g, '');
  const words: string[] = [];
  for (let at = 0, between = true; at < text.length;) {
    if (/\s/.test(text[at]!)) {
      at = at + 1;
      between = true;
      continue;
    }
    WORD_PART.lastIndex = at;
    const [whole, ansi, single, double, escaped, plain] = WORD_PART.exec(text) ?? fail('a quote is never closed');
    const part = ansi?.replace(/\\(x[\da-f]{2}|u[\da-f]{4}|.)/gis, unescapeC) ?? double?.replace(/\\([$`"\\])/g, '$1');
    words.push((between ? '' : words.pop()!) + (part ?? single ?? escaped ?? plain));
    at = at + whole.length;
    between = false;
  }
  return words;
}

function unescapeC(_: string, code: string): string {
  return code.length > 1 ? String.fromCharCode(parseInt(code.slice(1), 16)) : (C_ESCAPES[code] ?? code);
}
