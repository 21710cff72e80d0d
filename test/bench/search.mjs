// How long a query takes on an index of made-up pages. Usage: search.mjs [PAGES] [postgres://URL of an empty database]
import { join } from 'node:path';
import { SearchReader } from '../../dist/index.js';
import { inner, median, scratch } from './harness.mjs';

const { toDocument } = await inner('plugins/search/document');
const { openStore } = await inner('plugins/ledger/store/open-store');

const pages = Number(process.argv[2] ?? 100_000);
const place = process.argv[3] ?? join(scratch, 'search.db');
const VOCABULARY = 50_000;
const BATCH = 1000;
const LIMIT_MS = 100;

let state = 1;
const random = () => (state = (state * 48271) % 2147483647) / 2147483647;
const wordOf = (rank) => `${rank.toString(20).replace(/./g, (digit) => 'bcdfghjklmnpqrtvwxza'[parseInt(digit, 20)])}ok`;
const words = Array.from({ length: VOCABULARY + 1 }, (_, rank) => wordOf(rank));
/** By Zipf's law, as in real text: the first words are on every page. */
const text = (length) => Array.from({ length }, () => words[Math.floor(VOCABULARY ** random())]).join(' ');

const store = await openStore(place, { create: true });
for (let first = 0; first < pages; first += BATCH) {
  const documents = Array.from({ length: Math.min(BATCH, pages - first) }, (_, offset) => {
    const n = first + offset;
    const item = { title: text(6), headings: [text(4), text(4), text(4)], text: `${text(300)} page${n}` };
    return toDocument(item, `https://www${n % 7}.site${n % 50}.example/${n}`, String(n));
  });
  await store.write({ documents, pruned: [], found: [], fetched: [] });
}
await store.close();

const queries = [
  ['a word of one page', `page${pages - 1}`],
  ['a rare word', words[20_000]],
  ['a common word', words[300]],
  ['a word of every page', words[1]],
  ['three words', `${words[2]} ${words[40]} ${words[900]}`],
  ['four words of nearly every page', words.slice(1, 5).join(' ')],
  ['a phrase of common words', `"${words[3]} ${words[8]}"`],
  ['a phrase of less common words', `"${words[30]} ${words[80]}"`],
  ['a common word on one site', words[300], { site: 'site7.example' }],
  ['a word of every page on one site', words[1], { site: 'site7.example' }],
  ['four words of nearly every page on one site', words.slice(1, 5).join(' '), { site: 'site7.example' }],
  ['a word of every page on all sites', words[1], { site: 'example' }],
];
const reader = await SearchReader.open(place);
const rows = {};
for (const [name, query, options] of queries) {
  const times = [];
  for (let run = 0; run < 7; run++) {
    const began = performance.now();
    const hits = await reader.search(query, options);
    times.push(performance.now() - began);
    if (hits.length === 0) throw new Error(`${name} found nothing`);
  }
  rows[name] = { 'first, ms': Number(times[0].toFixed(1)), 'median, ms': Number(median(times).toFixed(1)) };
}
await reader.close();
console.log(`${pages} pages of 320 words. The aim is under ${LIMIT_MS} ms.`);
console.table(rows);
