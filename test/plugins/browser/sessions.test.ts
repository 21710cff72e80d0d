import { Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { withChromium } from '../../support/chromium.js';
import { reply, site } from '../../support/site.js';
import { rendered, renderInTurn, script, showing, shown } from './pages.js';

const who = ({ headers }) => headers.cookie ?? 'nobody';
const setting = (...cookies) => reply(200, 'set', { 'Set-Cookie': cookies });

withChromium('a session', () => {
  test('has its cookies go both ways, within their jar and their site', async () => {
    const web = await site({
      '/login': setting('secret=1; HttpOnly', 'theme=dark', 'old=1', 'spent=1', 'odd=\u00c3\u00a9; Max-Age=900'),
      '/app': showing(`
        const before = document.cookie;
        document.cookie = 'made=here; max-age=900';
        document.cookie = 'old=; max-age=0';
        document.cookie = 'secret=forged';
        const sent = await text('/who');
        await text('/renew');
        const after = document.cookie;
        document.cookie = 'last=1';
        return JSON.stringify([before, sent, after].map((line) => line.split('; ').sort().join(' ')));`),
      '/renew': setting('theme=light', 'spent=; Max-Age=0'),
      '/peek': showing('return `${document.cookie}|${await text("/who?peek")}`'),
      '/foreign': () =>
        showing(
          `await fetch("${web.url}/who?foreign", { mode: "no-cors", credentials: "include" }); return text("${web.url}/who?read")`,
        ),
      '/who': who,
    });
    const { outcomes, crawler } = await renderInTurn([
      new Request(`${web.url}/login`),
      rendered(`${web.url}/app`),
      new Request(`${web.url}/who?plain`),
      rendered(`${web.url}/peek?other`, { cookiejar: 'other' }),
      rendered(`${web.url}/peek?own`, { dontMergeCookies: true }, { cookies: { own: '1' } }),
      rendered(`${web.alias}/foreign`),
    ]);
    const [, app, , other, own, foreign] = outcomes;
    expect(JSON.parse(shown(app))).toEqual([
      'odd=é old=1 spent=1 theme=dark',
      'made=here odd=Ã© secret=1 spent=1 theme=dark',
      'made=here odd=é theme=light',
    ]);
    const sent = (query) => who(web.requests.find(({ path }) => path === `/who?${query}`));
    expect(sent('plain').split('; ').sort()).toEqual(['last=1', 'made=here', 'odd=Ã©', 'secret=1', 'theme=light']);
    expect(
      crawler.cookies
        .jar()
        .getAll()
        .find(({ name }) => name === 'made').expires,
    ).toBeGreaterThan(Date.now());
    expect([shown(other), shown(own)]).toEqual(['|nobody', 'own=1|own=1']);
    expect([sent('foreign'), shown(foreign)]).toEqual(['nobody', 'TypeError']);
  });

  test('reuses a tab, which keeps nothing of the page before, and downloads a fresh script once', async () => {
    const web = await site({
      '/app.js': script('', { 'Cache-Control': 'max-age=600', Vary: 'Accept-Encoding' }),
      '/live.js': script('', { 'Cache-Control': 'no-store' }),
      '*': showing(
        `const found = [localStorage.length, sessionStorage.length, name, document.cookie, (await indexedDB.databases()).length];
        const leave = () => (localStorage.a = sessionStorage.a = window.name = 'left');
        addEventListener('pagehide', leave, leave());
        document.cookie = 'left=1';
        await new Promise((done) => (indexedDB.open('left').onsuccess = done));
        return found.join();`,
        '<script src="/app.js"></script><script src="/live.js"></script>',
      ),
    });
    const pages = ['/1', '/2', '/3'].map((path) => rendered(web.url + path));
    // A page that fails takes its tab with it.
    pages.splice(2, 0, rendered(`${web.url}/failing`, { render: { actions: [{ click: ':bad(' }] } }));
    const { outcomes, stats } = await renderInTurn(pages, { BROWSER_MAX_PAGES: 1, COOKIES_ENABLED: false });
    expect(outcomes.map((outcome) => outcome.code ?? shown(outcome))).toEqual([
      '0,0,,,0',
      '0,0,,,0',
      'RENDER_FAILED',
      '0,0,,,0',
    ]);
    expect(stats).toMatchObject({ 'browser/launch_count': 1, 'browser/tab_count': 2, 'browser/cache_hit_count': 1 });
    expect(
      web
        .paths()
        .filter((path) => path.endsWith('.js'))
        .sort(),
    ).toEqual(['/app.js', '/live.js', '/live.js', '/live.js', '/live.js']);
  });
});
