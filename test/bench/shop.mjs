// The benchmarks' site: product pages of 24 KB with 70 links each. `node shop.mjs PAGES` prints its URL.
import { createServer } from 'node:http';

const pages = Number(process.argv[2]);
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join('');
const menu = times(60, (n) => `<li><a href="/p/${n % pages}">Shelf ${n}</a></li>`);
const prose = times(
  48,
  (n) =>
    `<div class="note n${n}"><p>${'A plain kettle that <b>boils</b> water, and does so every day. '.repeat(7)}</p></div>`,
);

function page(id) {
  const related = times(10, (n) => `<a href="/p/${(id * 10 + n) % pages}">See also</a>`);
  return `<!doctype html><meta charset="utf-8"><title>${id}</title><ul>${menu}</ul>
<h1 data-id="${id}">Kettle ${id}</h1><p class="price">${id % 90}.50</p><ul class="tags"><li>a<li>b</ul>
<table><tr><th>Weight<td>${id % 9} kg</table>${prose}${related}`;
}

const server = createServer(({ url }, response) => {
  if (!url.startsWith('/p/')) return void response.writeHead(404).end();
  response.writeHead(200, { 'Content-Type': 'text/html' }).end(page(Number(url.slice(3))));
}).listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}/p/0`));
