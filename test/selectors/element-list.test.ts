import fc from 'fast-check';
import { Selector } from 'tscrapy';
import { expect, test } from 'vitest';
import { SelectorList } from '../../src/selectors/selector.js';
import { holds } from '../support/properties.js';

const oneOf = (text) => fc.constantFrom(...text.split('|'));
const attributes = oneOf('|| id="x"| class="x"| class="y x" id=""| n:class="x"| xmlns="urn:d"');
const tag = fc.tuple(oneOf('a|b|p|A|n:a|td|table|html|head|body|title|script|svg|form'), attributes);
const soup = fc
  .array(
    fc.oneof(
      tag.map(([name, rest]) => `<${name}${rest}>`),
      tag.map(([name]) => `</${name}>`),
      oneOf('t| |<!--c-->'),
    ),
    { size: 'medium' },
  )
  .map((pieces) => [pieces.join(''), 'html']);
const { element } = fc.letrec((tie) => ({
  element: fc
    .tuple(tag, fc.array(fc.oneof({ maxDepth: 3 }, oneOf('t|<!--c-->|<a/>'), tie('element')), { maxLength: 4 }))
    .map(([[name, rest], children]) => `<${name}${rest}>${children.join('')}</${name}>`),
}));
const xml = element.map((text) => [`<r xmlns:n="urn:n">${text}${text}</r>`, 'xml']);

const CSS = String.raw`a,A,*,.x,#x,a.x,p a,b > a,* *,*|a,|a,n|a,n\:a,[id=""],[id!=x],[class*=x],:not(.x),b ::text,html`;
const XPATH =
  '//a,//A,//*,.//a,.//*[2],//n:a,descendant::*[1],descendant-or-self::a[last()],//@*//a,//text()//*,//a//b';
const EDITS = {
  none: () => {},
  drop: (page) => page.css('b').drop(),
  removeNamespaces: (page) => page.removeNamespaces(),
  $: (page) => page.$('p').prepend('<a class="x">new</a>'),
  root: (page) => page.css('p').forEach(({ root }) => root.children.splice(0)),
};

function answers(page) {
  const starts = [page, ...page.xpath('//node()').slice(0, 6)];
  return starts.map((start) => [
    ...CSS.split(',').map((query) => start.css(query).getAll().join()),
    ...XPATH.split(',').map((query) => start.xpath(query).getAll().join()),
    start
      .elementsNamed(['a', 'b'])
      .map(({ startIndex }) => startIndex)
      .join(),
  ]);
}

test('the list of elements answers as a walk of the tree does, before and after edits', () =>
  holds(fc.oneof(soup, xml), fc.constantFrom(...Object.keys(EDITS)), ([text, type], edit) => {
    const [listed, walked] = [0, 1].map(() => new Selector(text, { type, namespaces: { n: 'urn:n' } }));
    // Handing out the root gives up the list.
    void walked.root;
    for (const page of [listed, walked]) EDITS[edit](page);
    expect(answers(listed)).toEqual(answers(walked));
  }));

test('one list can drop nodes of several documents', () => {
  const pages = [0, 1].map(() => new Selector('<a></a><b></b>'));
  SelectorList.from(pages.flatMap((page) => page.css('a'))).drop();
  expect(pages.map((page) => page.css('a, b').getAll())).toEqual([['<b></b>'], ['<b></b>']]);
});
