import { expect, test } from 'vitest';
import { ROOT, start } from '../support/command.js';

const PAGES = 20;
const PAGE_BYTES = 1_000_000;

const PROGRAM = `
  import { fingerprint, LinkExtractor, Request, Response } from 'tscrapy';
  function scrape(n) {
    const links = ['/from/the/root/', 'beside/this/page/', 'http://b.test/whole/', '?a=long+query', '#a-long-fragment', '/with/a#fragment'];
    const body = links.map((link) => '<a title="a title that is long" href="' + link + n + '">a text that is long</a>').join('') +
      '<script type="application/ld+json">{"name":"a name that is long"}</script><p>' + 'x'.repeat(${PAGE_BYTES});
    const url = 'http://a.test/' + n;
    const response = new Response(url, { body, headers: { 'Content-Type': 'text/html' }, request: new Request(url) });
    const [anchors, found] = [response.css('a'), new LinkExtractor().extractLinks(response)];
    const requests = [...response.followAll(anchors), ...response.followAll(found)];
    return [
      found, requests, requests.map((request) => fingerprint(request)), response.urlJoin(anchors.attrib.href),
      anchors.getAll(), anchors.attrib, anchors.css('::text').getAll(), anchors.css('::attr(title)').getAll(),
      response.xpath('string(//a)').get(), response.css('body').reFirst(/a text that is long/), response.selector.jsonLd(),
    ];
  }
  // V8 keeps the subject of the last match.
  const heap = () => (/./.test('.'), gc(), process.memoryUsage().heapUsed + process.memoryUsage().external);
  scrape(-1);
  const before = heap();
  const kept = Array.from({ length: ${PAGES} }, (_, n) => scrape(n));
  await new Promise((resolve) => setImmediate(resolve));
  heap();
  console.log(JSON.stringify({ grown: heap() - before, requests: kept.flatMap(([, requests]) => requests).length }));`;

test('requests, links, scraped strings and the caches behind them keep no page alive', async () => {
  const flags = ['--expose-gc', '--input-type=module', '--eval', PROGRAM];
  const { stdout, stderr } = await start(process.execPath, flags, { cwd: ROOT }).done;
  expect(stderr).toBe('');
  const { grown, requests } = JSON.parse(stdout);
  expect(requests).toBe(PAGES * 12);
  expect(grown).toBeLessThan((PAGES * PAGE_BYTES) / 4);
});
