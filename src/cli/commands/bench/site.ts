// The site of `tscrapy bench`, as a thread: product pages of 24 KB with 70 links each. It posts its first URL.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';

const pages = workerData as number;
const times = (count: number, make: (index: number) => string): string =>
  Array.from({ length: count }, (_, index) => make(index)).join('');
const menu = times(60, (n) => `<li><a href="/p/${n % pages}">Shelf ${n}</a></li>\n`);
const sentence = 'A plain kettle that <b>boils</b> water, and does so every day. ';
const prose = times(46, (n) => `<div class="note n${n}"><p>${sentence.repeat(7)}</p></div>\n`);

function page(id: number): string {
  const related = times(10, (n) => `<a href="../p/${(id * 10 + n) % pages}#top">See also</a>`);
  return `<!doctype html><html><head><title>${id}</title></head><body><ul>${menu}</ul>
<h1 data-id="${id}">Kettle № ${id}</h1><p class="price">${id % 90}.50</p><ul class="tags"><li>a</li><li>b</li></ul>
<table><tr><th>Weight</th><td>${id % 9} kg</td></tr></table>${prose}${related}</body></html>`;
}

const server = createServer(({ url = '' }, response) => {
  if (!url.startsWith('/p/')) return void response.writeHead(404).end();
  response.writeHead(200, { 'Content-Type': 'text/html; charset=utf-8' }).end(page(Number(url.slice(3))));
}).listen(0, '127.0.0.1', () => {
  parentPort!.postMessage(`http://127.0.0.1:${(server.address() as AddressInfo).port}/p/0`);
});
