import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { Response, Selector } from 'tscrapy';
import { expect, test } from 'vitest';
import { evaluateXpath } from '../../src/selectors/xpath/compile.js';
import { parseTree } from '../../src/selectors/html/parse.js';
import { jsonLines } from '../support/crawling.js';
import { PAGE, xpath } from './xpath/xpath-arbitrary.js';

// `npm run judge` compares with lxml. It needs Debian's python3-parsel, sqlite3-doc, git-doc and postgresql-doc-15.
function lxml(tasks) {
  const input = tasks.map((task) => JSON.stringify(task)).join('\n');
  return jsonLines(
    String(execFileSync('/usr/bin/python3', [join(import.meta.dirname, 'ask_lxml.py')], { input, maxBuffer: 2 ** 29 })),
  );
}

/** Where Debian's libxml2 2.9 departs from browsers, tscrapy stays with the browsers. */
const OLD_LIBXML = {
  'cli.html': 'ends an ol at a ul',
  'consortium.html': 'drops what follows </html>',
  'prosupport.html': 'drops what follows </html>',
  'floatingpoint.html': 'needs the semicolon of &sup1',
  'lang_expr.html': 'lacks &lsqb;',
  'requirements.html': 'lacks &lsqb;',
  'sitemap.html': 'reads &#151; as a control',
  'fts3.html': 'drops an attribute that is named by a quote',
};

const outline = (node, depth = 0) =>
  node.children
    ? [[depth, node.name, node.attribs], ...node.children.flatMap((child) => outline(child, depth + 1))]
    : [node.type === 'text' ? [depth, '#text', node.data] : [depth, '#comment']];

const comparable = (lines) =>
  lines.filter(([, name, text]) => name !== '#text' || text.trim() !== '').map((line) => JSON.stringify(line));

test.each(['sqlite3', 'git', 'postgresql-doc-15'])(
  'the pages of %s have the tree that lxml gives them',
  (name) => {
    const root = join('/usr/share/doc', name);
    const files = readdirSync(root, { recursive: true }).filter((file) => file.endsWith('.html'));
    const pages = files.map((file) =>
      new Response('http://doc/', { body: readFileSync(join(root, file)) }).text.replace(/\r\n?/g, '\n'),
    );
    const differences = lxml(pages.map((html) => ({ html }))).flatMap((answer, index) => {
      const theirs = comparable(answer);
      const ours = comparable(outline(new Selector(pages[index]).root));
      const at = [...theirs, undefined].findIndex((line, place) => line !== ours[place]);
      if (at < 0) return [];
      let from = 0;
      while (theirs[at]?.[from] === ours[at]?.[from]) from++;
      const show = (line) => line?.slice(Math.max(from - 30, 0), from + 50);
      return `${files[index]} after ${ours[at - 1]?.slice(-50)}: lxml ${show(theirs[at])}, ours ${show(ours[at])}`;
    });
    console.log(`${name}: ${differences.length} of ${files.length} pages differ\n${differences.join('\n')}`);
    expect(differences.filter((difference) => !(difference.split(' ')[0] in OLD_LIBXML))).toEqual([]);
  },
  300_000,
);

test('generated XPath expressions have the value that lxml gives them', () => {
  const queries = [...new Set(fc.sample(xpath, { numRuns: 30_000, seed: 1 }))];
  const [answers] = lxml([{ html: PAGE, queries }]);
  const tree = parseTree(PAGE, 'html', {});
  const nameOf = (node) =>
    node.type === 'root' ? [] : node.type === 'comment' ? '#comment' : (node.data ?? node.attribs.n);
  const differences = queries.flatMap((query, index) => {
    const value = evaluateXpath(query, tree.root, { tree, namespaces: {}, variables: {} });
    // lxml leaves the document's own node out of a result.
    const [ours, theirs] = [Array.isArray(value) ? value.flatMap(nameOf) : value, answers[index]].map((one) =>
      JSON.stringify(one),
    );
    return ours === theirs ? [] : `${query}: lxml ${theirs}, ours ${ours}`;
  });
  console.log(
    `${differences.length} of ${queries.length} differ\n${differences
      .sort((a, b) => a.length - b.length)
      .slice(0, 25)
      .join('\n')}`,
  );
  expect(differences).toEqual([]);
});
