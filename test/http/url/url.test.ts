import { hash } from 'node:crypto';
import fc from 'fast-check';
import { canonicalizeUrl, fingerprint, Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { addressOf, resolveAddress } from '../../../src/http/url/url.js';
import { holds } from '../../support/properties.js';

const oneOf = (text) => fc.constantFrom(...text.split('|'));
const joined = (...parts) => fc.tuple(...parts).map((pieces) => pieces.join(''));

// Few pieces, so that the same link comes on many pages, and finds the caches filled by another.
const page = joined(
  oneOf('http://a.test|https://a.test|http://a.test:81|http://b.test|http://u:p@a.test|ftp://a.test|file://'),
  oneOf('/|/a|/a/|/a/b|//|/a/b/'),
  oneOf('||?|?q=/1'),
  oneOf('||#|#f/g'),
);
const link = joined(
  oneOf('|||/|//|///|\\|/\\| |\t|/\t/|http:|https:|http:/|http://|HTTP://|https://|mailto:|u:p@|./|../'),
  fc
    .array(oneOf('a|a|b.test|/|.|..|%2e|%2F|:|:81|@|?|?b=1&a|;|~| |\n|é|"|\\'), { maxLength: 3 })
    .map((p) => p.join('')),
  oneOf('|||#|#x|#x/..|#x#y|#a b|#é|#x '),
);
const visits = (check) =>
  holds(fc.array(page, { minLength: 4 }), fc.array(link, { minLength: 6 }), (pages, links) => {
    for (const base of pages.map(addressOf))
      for (const text of links) check(resolveAddress(text, base), text, base.href);
  });

test('a link leads where URL says, whatever pages it was seen on before', () =>
  visits((address, text, base) => {
    const url = URL.parse(text, base);
    const parts = (of) => of && [of.href, of.origin, of.hostname, of.pathname];
    expect(parts(address ?? null), `${JSON.stringify(text)} on ${base}`).toEqual(parts(url));
  }));

test('the shortcuts to a canonical URL and a fingerprint change neither', () =>
  visits((address) => {
    if (!address?.isWeb) return;
    // `keepFragments` takes no shortcut.
    const url = canonicalizeUrl(address.href.split('#')[0], { keepFragments: true });
    const described = `{"body": "", "headers": {}, "method": "GET", "url": ${JSON.stringify(url)}}`;
    expect([canonicalizeUrl(address.href), fingerprint(new Request(address.href))]).toEqual([
      url,
      hash('sha1', described),
    ]);
  }));
