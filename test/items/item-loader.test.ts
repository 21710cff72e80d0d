import * as t from 'tscrapy';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { run } from '../support/crawling.js';
import { site } from '../support/site.js';

const { ItemLoader, Join, MapCompose, TakeFirst } = t;

test('a subclass loads a page, with nested loaders and context', async () => {
  const { url } = await site({
    '/': '<h1> Green\n tea </h1><p>a</p><p>b</p><footer><a href="/x">1.299,50 €</a><time>3. März 2024</time></footer>',
  });
  class Loader extends ItemLoader {
    defaultOutputProcessor = TakeFirst();
    nameIn = t.CleanSpaces();
    textOut = Join('|');
  }
  function parse(response) {
    const loader = new Loader({ response, item: { text: 'own', kept: [1] }, context: { locale: 'de' } });
    loader.addCss('name', ['h2::text', 'h1::text']).addXpath('text', '//p/text()').addCss('none', 'nav');
    const footer = loader.nestedCss('footer', { tag: 'x' });
    footer.addXpath('price', 'a/text()', t.ToNumber()).addCss('link', 'a::attr(href)', t.AbsoluteUrl());
    footer.nestedXpath('time').addXpath('date', 'text()', t.ToDate());
    footer.addValue('text', 'c', (value, { tag }) => value + tag);
    return footer.loadItem();
  }
  expect((await run({ startUrls: [url], parse })).items).toEqual([
    { name: 'Green tea', text: 'own|a|b|cx', kept: [1], price: 1299.5, link: `${url}/x`, date: new Date('2024-03-03') },
  ]);
});

test('replace, get and JMESPath', () => {
  const loader = new ItemLoader({ selector: new t.Selector('<i>1</i><b>2</b>'), item: { gone: 1 } });
  loader.addValue('a', 0).replaceCss('a', 'i::text').replaceXpath('b', '//b/text()').replaceValue('gone', null);
  expect(loader.getCss('i::text', TakeFirst(), Number)).toBe(1);
  expect(loader.getXpath('//b/text()')).toEqual(['2']);
  expect(loader.loadItem()).toEqual({ a: ['1'], b: ['2'] });
  const json = new ItemLoader({ response: new t.Response('data:,', { body: '{"a":[0,false]}' }) });
  expect(json.addJmes('a', 'a').loadItem()).toEqual({ a: [0, false] });
});

test('options win over a subclass, that over the item, and that over the defaults', () => {
  const says = (word) => () => word;
  const fields = { a: { output: says('item') }, b: { output: says('item') }, c: { output: says('item') } };
  class Loader extends ItemLoader {
    aOut = says('class');
    bOut = says('class');
  }
  const item = t.defineItem(z.object({}), { fields });
  const loader = new Loader({
    item,
    fields: { a: { output: says('option') } },
    defaultOutputProcessor: says('default'),
  });
  for (const field of 'abcd') loader.addValue(field, 1);
  expect(loader.loadItem()).toEqual({ a: 'option', b: 'class', c: 'item', d: 'default' });
});

test('mistakes name their field or their fix', () => {
  expect(() => new ItemLoader().addCss('a', 'h1')).toThrow('a response or a selector');
  expect(() => new ItemLoader().addValue('price', 'free', t.ToNumber())).toThrow(/field "price".*"free"/);
  expect(() => new ItemLoader({ defaultOutputProcessor: TakeFirst }).addValue('a', 1).loadItem()).toThrow('uncalled');
  expect(() => Object.assign(new ItemLoader(), { a_in: Join() }).addValue('a', 1)).toThrow('spells aIn');
});

test.each([
  [TakeFirst(), [null, '', 0, 1], 0],
  [t.Identity(), ['a'], ['a']],
  [t.Compose(TakeFirst(), (text) => text.trim()), [], undefined],
  [
    MapCompose(
      (text) => text.split(','),
      (text) => text || null,
    ),
    ['a,,b', 'c'],
    ['a', 'b', 'c'],
  ],
  [t.RemoveTags(), '<p title="a>b">1 < 2<br>t<b>e</b>a &amp;</p><script>x</script><!-- c -->', '1 < 2 tea &amp;'],
  [t.DecodeEntities(), ['&eacute;&#x20AC;&amp;lt;'], ['é€&lt;']],
  [t.CleanSpaces(), ' a\u00a0\n b ', 'a b'],
  [t.ReplaceEscapes({ by: '_' }), 'a\tb\n', 'a_b_'],
  [t.Regex(/#(\d)/), ['#1 #2', 'none'], ['1', '2']],
  [t.AbsoluteUrl('http://a.test/b/'), [' c ', '', 'http://['], ['http://a.test/b/c']],
  [
    t.ToNumber(),
    ['$1,299.50', '-$5', '−2', '.5', 'Rs.50', 'SKU-7', '1e3', ' ', 4],
    [1299.5, -5, -2, 0.5, 50, 7, 1000, 4],
  ],
  [t.ToNumber({ locale: 'fr' }), '1\u202f299,5 €', 1299.5],
  [t.ToNumber({ locale: 'de-CH' }), "1'299.50", 1299.5],
  [t.ToNumber({ locale: 'en-IN' }), '12,34,567', 1234567],
  [t.ToNumber({ locale: 'ar-EG' }), '١٬٢٣٤٫٥', 1234.5],
  [t.ToNumber({ skipInvalid: true }), ['1,5', '1.299,50', '0,500', '2 for 5', 'free'], []],
  [t.ToNumber({ skipInvalid: true }), ['1.2k', '3.5M views', '5.00-', '($5.00)', '9007199254740993'], []],
  [t.ToNumber(), ['- $5.00', '-USD 5', 'Tea - $5', '5kg', '(5)'], [-5, -5, 5, 5, 5]],
  [t.ToDate(), ['2024-02-01', 'Thu, 01 Feb 2024 01:00:00 +0100'], [new Date('2024-02-01'), new Date('2024-02-01')]],
  [t.ToDate({ locale: 'en-GB' }), '01/02/2024', new Date('2024-02-01')],
  [t.ToDate({ locale: 'en-US' }), '1/2/2024, 3:04 PM', new Date('2024-01-02T15:04Z')],
  [
    t.ToDate({ format: 'd MMMM yyyy', locale: 'fr', zone: 'Europe/Paris' }),
    '1 août 2024',
    new Date('2024-07-31T22:00Z'),
  ],
  [t.ToDate({ skipInvalid: true }), ['01/02/2024', '10:30', '2024-02-30'], []],
])('processor %#', (processor, input, output) => expect(processor(input)).toEqual(output));

test('an unknown locale or zone is refused', () => {
  expect(() => t.ToNumber({ locale: 'de_DE' })).toThrow('no locale');
  expect(() => t.ToDate({ zone: 'Mars/Base' })).toThrow('no time zone');
});
