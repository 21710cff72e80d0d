import { Response } from 'tscrapy';
import { describe, expect, test } from 'vitest';

const respond = (body, type = 'text/html') =>
  new Response('http://site.test/dir/page', { body, headers: { 'Content-Type': type } });
const bytes = (text) => Buffer.from(text, 'latin1');

test.each([
  ['the header', 'text/html; charset=ISO-8859-1', '<meta charset=utf-8>\x80\xe9', '€é'],
  ['a byte order mark before the header', 'text/html; charset=latin1', '\xef\xbb\xbf\xc3\xa9', 'é'],
  ['a meta tag', 'text/html', '<meta charset="shift_jis">\x93\xfa', '日'],
  ['a pragma', 'text/html', '<meta http-equiv=Content-Type content="text/html; charset=koi8-r">\xc4\xc1', 'да'],
  ['a meta tag after an unknown label', 'text/html; charset=none', '<meta charset=windows-1251>\xe4', 'д'],
  ['the bytes, past a tag in a comment', 'text/html', '<!-- <meta charset=koi8-r> -->\xc3\xa9', 'é'],
  ['an XML declaration', 'text/xml', '<?xml version="1.0" encoding="iso-8859-2"?>\xb1', 'ą'],
  ['undeclared UTF-8', 'text/html', '\xe2\x82\xac', '€'],
  ['undeclared bytes that are not UTF-8', 'text/html', 'caf\xe9 \x93x\x94', 'café “x”'],
  ['UTF-16 with a mark', 'text/html', '\xff\xfe\xe9\x00', 'é'],
])('the encoding comes from %s', (_, type, body, ending) => {
  expect(respond(bytes(body), type).text.slice(-ending.length)).toBe(ending);
});

test.each([
  ['application/xhtml+xml', '', 'html'],
  ['application/rss+xml', '', 'xml'],
  ['application/ld+json', '', 'json'],
  ['text/csv', '', 'text'],
  ['image/png', '', 'binary'],
  ['', '<!DOCTYPE html>', 'html'],
  ['application/octet-stream', '{"a":1}', 'json'],
  ['', '\0\x01', 'binary'],
])('a body of type "%s" that starts with %j is %s', (type, body, expected) => {
  expect(respond(body, type).type).toBe(expected);
});

test('a body that is no JSON says whose it is', () => {
  expect(respond('{"a":1}').json()).toEqual({ a: 1 });
  expect(() => respond('<html>').json()).toThrow('The body of 200 http://site.test/dir/page is not JSON');
});

describe('links', () => {
  const page = respond('<base href="/base/"><a href=" a ">A</a><a href="mailto:a@b.test"></a><a></a><a href="//[">');

  test('are followed from URLs, elements and attributes, against the base', () => {
    const targets = ['a', { url: 'a' }, page.css('a'), page.css('a')[0], page.css('a::attr(href)')[0]];
    expect(new Set(targets.map((target) => page.follow(target).url))).toEqual(new Set(['http://site.test/base/a']));
  });

  test('that lead to no page are left out by followAll', () => {
    expect(page.followAll(page.css('a'), { priority: 1 })).toMatchObject([{ url: page.urlJoin('a'), priority: 1 }]);
  });

  test('that a query did not find are an error', () => {
    expect(() => page.follow(page.css('.next::attr(href)').get())).toThrow('Did the query match nothing?');
  });

  test("carry their query in the page's encoding", () => {
    expect(respond(bytes(''), 'text/html; charset=latin1').urlJoin('/é?q=é')).toBe('http://site.test/%C3%A9?q=%E9');
  });
});
