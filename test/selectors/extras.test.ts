import { Selector } from 'tscrapy';
import { expect, test } from 'vitest';
import { download } from '../support/crawling.js';
import { reply, site } from '../support/site.js';

test('drop takes out elements, text and attributes', () => {
  const page = new Selector('<p id="a">one <i>ad</i>two<i>ad</i>!</p><b>x<u>y</u>z</b>');
  page.css('i').drop();
  page.css('p::attr(id)')[0].drop();
  page.xpath('//u | //b/text()[2]').drop();
  expect(page.css('p::text').getAll()).toEqual(['one two!']);
  expect(page.css('body').get()).toBe('<body><p>one two!</p><b>x</b></body>');
  expect(() => page.drop()).toThrow('root');
});

test('removeNamespaces lets queries use plain names', () => {
  const feed = new Selector('<feed xmlns="urn:a" xmlns:g="urn:g"><g:price g:unit="kg">1</g:price></feed>', {
    type: 'xml',
  });
  feed.removeNamespaces();
  expect(feed.xpath('/feed/price').get()).toBe('<price unit="kg">1</price>');
});

test('JMESPath and JSON-LD on downloaded pages', async () => {
  const ld = (json) => `<script type="application/ld+json">${json}</script>`;
  const { url } = await site({
    '/json': reply(200, '{"users":[{"name":"A","age":0},{"name":"B"}]}', { 'Content-Type': 'application/json' }),
    '/page':
      ld('/*<![CDATA[*/{"@graph":[{"@type":["https://schema.org/Product"],"name":"a\nb, }",}]}/*]]>*/') +
      ld('[{"@type":"Shop"}]') +
      ld('') +
      `<div>${ld('{oops')}</div><p data-x='{"a":1}'>`,
  });
  const { response: json } = await download(`${url}/json`);
  expect(json.jmespath('users').jmespath('name').getAll()).toEqual(['A', 'B']);
  expect([json.jmespath('users[0].age').get(), json.jmespath('none').get('x')]).toEqual([0, 'x']);
  expect(() => json.jmespath('users[')).toThrow('Bad JMESPath query "users["');

  const { response: page } = await download(`${url}/page`);
  expect(page.css('p::attr(data-x)').jmespath('a').get()).toBe(1);
  expect(() => page.jsonLd()).toThrow('JSON-LD script 4 is not JSON');
  expect(page.jsonLd({ skipInvalid: true })).toHaveLength(2);
  expect(page.jsonLd({ type: 'Product', skipInvalid: true })).toMatchObject([{ name: 'a\nb, }' }]);
});
