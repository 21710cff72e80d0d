// The thread that serves the site of `tscrapy bench`: product pages at /p/ID, of 24 KB and with 70 links each.
// `workerData` is the number of pages. Once the server listens, the thread posts the URL of the first page.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';

const pageCount = workerData as number;
const MENU_LINKS = 60;
const RELATED_LINKS = 10;
const PARAGRAPHS = 46;

/** Joins the results of `count` calls to `render`. */
function repeat(count: number, render: (index: number) => string): string {
  return Array.from({ length: count }, (_, index) => render(index)).join('');
}

const menu = repeat(MENU_LINKS, (n) => `<li><a href="/p/${n % pageCount}">Shelf ${n}</a></li>\n`);
const sentence = 'A plain kettle that <b>boils</b> water, and does so every day. ';
const prose = repeat(PARAGRAPHS, (n) => `<div class="note n${n}"><p>${sentence.repeat(7)}</p></div>\n`);

function renderPage(id: number): string {
  // The related links form a tree in which page 0 reaches every page.
  const related = repeat(
    RELATED_LINKS,
    (n) => `<a href="../p/${(id * RELATED_LINKS + n) % pageCount}#top">See also</a>`,
  );
  return `<!doctype html><html><head><title>${id}</title></head><body><ul>${menu}</ul>
<h1 data-id="${id}">Kettle № ${id}</h1><p class="price">${id % 90}.50</p><ul class="tags"><li>a</li><li>b</li></ul>
<table><tr><th>Weight</th><td>${id % 9} kg</td></tr></table>${prose}${related}</body></html>`;
}

const server = createServer(({ url = '' }, response) => {
  if (url.startsWith('/p/')) {
    const id = Number(url.slice('/p/'.length));
    response.writeHead(200, { 'Content-Type': 'text/html; charset=utf-8' }).end(renderPage(id));
  } else {
    response.writeHead(404).end();
  }
});
server.listen(0, '127.0.0.1', () => {
  const { port } = server.address() as AddressInfo;
  parentPort!.postMessage(`http://127.0.0.1:${port}/p/0`);
});
