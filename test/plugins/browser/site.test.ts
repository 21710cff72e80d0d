import { join } from 'node:path';
import { expect, test } from 'vitest';
import { withChromium } from '../../support/chromium.js';
import { folder } from '../../support/crawling.js';
import { links, reply, site } from '../../support/site.js';
import { changingSite, crawlSite, pathsOf, search } from '../../support/sites.js';
import { QUICK, showing } from './pages.js';

const running = (code) => `<body><script>${code}</script>`;
const adding = (html) => running(`document.body.insertAdjacentHTML('beforeend', ${JSON.stringify(html)})`);

withChromium('rendered pages', () => {
  test("give the site spider their links, and a script's navigation is held to the bounds as a redirect is", async () => {
    const { url } = await site({
      '/': adding(links('/real', '/old', '/escape', '/app', '/restless', '/copy')),
      '/old': running('location = "/real"'),
      '/escape': running('location = "/private"'),
      '/app': running('history.replaceState(null, "", "/unknown")'),
      '/restless': running('if (!sessionStorage.a) location.search = sessionStorage.a = Math.random()'),
      '/copy': '<link rel="canonical" href="/hidden">',
      '/hidden': adding('<meta name="robots" content="noindex">'),
      '*': 'page',
    });
    const { paths } = await crawlSite(url, { render: true, deny: 'private' }, QUICK);
    expect(paths).toEqual(['/', '/app', '/copy', '/real', expect.stringMatching(/^\/restless\?/)]);
  });

  test('change in the ledger with the data that they load, and an outage of that removes nothing', async () => {
    const pages = { '/': showing('return text("/data")'), '/data': reply(200, 'walrus') };
    const { url } = await changingSite(pages);
    const SEARCH_INDEX = join(folder(), 'site.db');
    const settings = { SEARCH_INDEX, RECRAWL_AFTER: 0, RETRY_TIMES: 0, RENDER: { waitFor: '#v' } };
    const crawl = (data, more = {}) => {
      pages['/data'] = data;
      return crawlSite(url, {}, { ...settings, ...more });
    };
    const texts = async (...args) => (await crawl(...args)).items.map(({ text }) => text);
    await crawl(reply(200, 'seal'), { RENDER: false, RECRAWL_AFTER: 99 });
    expect(await texts(reply(200, 'walrus'), { RECRAWL_AFTER: 99 })).toEqual(['walrus']);
    expect((await crawl(reply(503, 'down'))).errors).toEqual([expect.stringMatching(/needs .*data: HTTP status 503/)]);
    expect(pathsOf(await search(SEARCH_INDEX, 'walrus'))).toEqual(['/']);
    expect(await texts(reply(503, 'down'), { RECRAWL_FORCE: true })).toEqual(['down']);
    expect(await texts(reply(503, 'still down'))).toEqual(['still down']);
  });
});
