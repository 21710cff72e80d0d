import { canonicalizeUrl, fingerprint, FormRequest, LinkExtractor, Request, Response, Selector } from 'tscrapy';
import { expect, test } from 'vitest';
import { answeredBy, cases, documents } from './fixtures/scrapy-answers.json';

const selector = (name) =>
  new Selector(documents[name], name === 'feed' ? { type: 'xml', namespaces: { g: 'http://example.com/g' } } : {});
const page = (url, body) => new Response(url, { body, headers: { 'Content-Type': 'text/html' } });
const inAnyOrder = ([method, url, body]) => [method, url, body.split('&').sort()];

const answers = {
  css: ({ document, query }) => selector(document).css(query).getAll(),
  xpath: ({ document, query }) => selector(document).xpath(query).getAll(),
  nested: ({ document, outer, method, query }) => selector(document).css(outer)[method](query).getAll(),
  canonical: ({ url }) => canonicalizeUrl(url),
  fingerprint: ({ url, method, body }) => fingerprint(new Request(url, { method, body: body || null })),
  links: ({ document, url, options }) =>
    new LinkExtractor(options).extractLinks(page(url, documents[document])).map((link) => Object.values(link)),
  form({ url, html, options }) {
    const request = FormRequest.fromResponse(page(url, html), options);
    return inAnyOrder([request.method, request.url, String(request.body ?? '')]);
  },
};

for (const question of cases) {
  const { kind, query, options, url, expected } = question;
  test(`${kind} ${JSON.stringify(query ?? options ?? url)} answers as ${answeredBy} does`, () => {
    expect(answers[kind](question)).toEqual(kind === 'form' ? inAnyOrder(expected) : expected);
  });
}
