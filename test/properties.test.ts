import zlib from 'node:zlib';
import fc from 'fast-check';
import { canonicalizeUrl, Request, Selector, SelectorError } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { decoderOf } from '../src/downloader/body/content-codings.js';
import { decodeText, encodeText } from '../src/http/encoding/encoding.js';
import { restoreRequest, storeRequest } from '../src/scheduler/stored-request.js';
import { PAGE, xpath } from './selectors/xpath/xpath-arbitrary.js';
import { spiderWith } from './support/crawling.js';
import { holds } from './support/properties.js';

const of = fc.constantFrom;
const joined = (...pieces) => fc.array(of(...pieces), { maxLength: 12 }).map((some) => some.join(''));

describe('a canonical URL', () => {
  const part = joined(
    'a',
    'B',
    '%41',
    '%2F',
    '%2f',
    '%3F',
    '%E9',
    '%C3%A9',
    'é',
    ' ',
    '+',
    '%20',
    '~',
    '%7e',
    '.',
    ':',
    '%23',
  );
  const pairs = fc.array(
    fc.tuple(part, part).map((pair) => pair.join('=')),
    { maxLength: 4 },
  );
  const url = (path, query) => `http://Site.test/${path}x?${query.join('&')}&z`;

  test('is its own canonical form', () =>
    holds(part, pairs, (path, query) => {
      const canonical = canonicalizeUrl(url(path, query));
      expect(canonicalizeUrl(canonical)).toBe(canonical);
    }));

  test('does not depend on the order of the query, or on the fragment', () =>
    holds(part, pairs, part, (path, query, fragment) => {
      expect(canonicalizeUrl(`${url(path, query.toReversed())}#${fragment}`)).toBe(canonicalizeUrl(url(path, query)));
    }));

  test('keeps apart queries whose bytes differ', () =>
    holds(fc.uint8Array(), fc.uint8Array(), (a, b) => {
      const [one, other] = [a, b].map((value) =>
        canonicalizeUrl(`http://a/?q=${Buffer.from(value).toString('hex').replace(/../g, '%$&')}`),
      );
      expect(one === other).toBe(Buffer.compare(a, b) === 0);
    }));
});

test('a request comes back from storage as it was', () => {
  const key = fc.oneof(fc.string(), of('$', 'v', '__proto__', 'constructor', 'toJSON'));
  const values = [
    fc.string({ unit: 'binary' }),
    fc.double(),
    fc.boolean(),
    of(null, undefined),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  ];
  const data = fc.anything({
    key,
    values,
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    maxDepth: 3,
  });
  const options = fc.record({
    method: of('GET', 'POST', 'PATCH'),
    headers: fc.array(fc.tuple(of('A', 'a', 'B', '__proto__'), fc.option(fc.string()))),
    body: fc.option(fc.uint8Array()),
    cookies: fc.dictionary(of('a', 'b'), of('', '1', 'é')),
    meta: fc.dictionary(key, data, { noNullPrototype: true }),
    cbKwargs: data,
    priority: fc.integer(),
    dontFilter: fc.boolean(),
    notBefore: fc.nat(),
    callback: of(null, 'parse'),
  });
  return holds(fc.webUrl({ withQueryParameters: true, withFragments: true }), options, (url, fields) => {
    const request = new Request(url, fields);
    expect(restoreRequest(JSON.parse(JSON.stringify(storeRequest(request, spiderWith({})))))).toEqual(request);
  });
});

describe('XPath', () => {
  const page = new Selector(PAGE);

  test('gives an expression the same value with any spacing and brackets', () =>
    holds(xpath, (query) => {
      const spaced = query.replace(/"[^"]*"|::|\/\/?|[[\](),|]/g, (token) =>
        token.startsWith('"') ? token : ` ${token}\n`,
      );
      expect(page.xpath(`(${spaced})`).getAll()).toEqual(page.xpath(query).getAll());
    }));

  test('answers any text, or names a place in it', () =>
    holds(
      joined(
        '/',
        '//',
        '.',
        '..',
        '@',
        '*',
        'a',
        '(',
        ')',
        '[',
        ']',
        '1',
        '"',
        ' or ',
        '-',
        '|',
        '::',
        'text()',
        '$',
        ',',
        'div',
        'count(',
      ),
      (query) => {
        try {
          expect(page.xpath(query)).toBeInstanceOf(Array);
        } catch (error) {
          expect(error).toBeInstanceOf(SelectorError);
          expect(error.position).toBeLessThanOrEqual(query.length + 1);
        }
      },
    ));
});

test("the HTML tokenizer finds the text and the attributes that HTML5's does", () =>
  holds(
    joined(
      '<',
      '>',
      '</',
      '/',
      '<x',
      '<y ',
      ' ',
      'k',
      '=',
      '"',
      "'",
      '<!--',
      '-->',
      '--!>',
      '-',
      '<!',
      '<?',
      '&amp',
      '&lt;',
      '<script>',
      '</script>',
      '<style>',
      '</style ',
    ),
    (markup) => {
      const [ours, theirs] = ['scrapy', 'browser'].map((parser) => {
        const page = new Selector(`<body>a${markup}z`, { parser });
        return [page.xpath('string(/)').get(), page.xpath('//@*').getAll()];
      });
      expect(ours).toEqual(theirs);
    },
  ));

describe('decoders', () => {
  const CODERS = { gzip: zlib.gzipSync, deflate: zlib.deflateSync, br: zlib.brotliCompressSync };
  const coding = of(...Object.keys(CODERS));
  const body = fc.uint8Array({ size: 'medium' }).map((bytes) => Buffer.from(bytes));
  const decode = (name, bytes, most = Infinity) => decoderOf(name, bytes)(bytes, most);

  test('give the whole body, whatever follows it', () =>
    holds(coding, body, fc.string(), async (name, bytes, tail) => {
      expect(await decode(name, Buffer.concat([CODERS[name](bytes), Buffer.from(tail)]))).toMatchObject({ bytes });
    }));

  test('give a start of a body that is cut anywhere', () =>
    holds(coding, body, fc.integer({ min: 2, max: 120 }), async (name, bytes, length) => {
      const { bytes: start } = await decode(name, CODERS[name](bytes).subarray(0, length));
      expect(start).toEqual(bytes.subarray(0, start.length));
    }));

  test('join the members of gzip', () =>
    holds(fc.array(body, { minLength: 1 }), async (parts) => {
      expect((await decode('gzip', Buffer.concat(parts.map((part) => zlib.gzipSync(part))))).bytes).toEqual(
        Buffer.concat(parts),
      );
    }));

  test('answer any bytes with a body or a fault', () =>
    holds(
      of('gzip', 'deflate', 'br', 'zstd'),
      of('', '1f8b08', '28b52ffd', '789c'),
      body,
      async (name, magic, bytes) => {
        const junk = Buffer.concat([Buffer.from(magic, 'hex'), bytes]);
        expect(((await decoderOf(name, junk)?.(junk, 1000)) ?? { bytes }).bytes.length).toBeLessThan(2 ** 21);
      },
    ));

  test('read back what a form writes in their encoding', () =>
    holds(
      of('utf-8', 'windows-1251', 'shift_jis', 'iso-2022-jp', 'euc-kr', 'gb18030', 'big5'),
      joined('a', '%41', 'д', '日', '😀', 'é'),
      (encoding, text) => {
        const back = decodeText(Buffer.from(encodeText(text, encoding), 'latin1'), encoding);
        expect(back.replace(/&#(\d+);/g, (_, point) => String.fromCodePoint(point))).toBe(text);
      },
    ));
});
