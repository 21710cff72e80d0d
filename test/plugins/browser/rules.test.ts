import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { withChromium } from '../../support/chromium.js';
import { folder, range } from '../../support/crawling.js';
import { listen } from '../../support/proxies.js';
import { redirectTo, reply, site } from '../../support/site.js';
import { renderAll, rendered, script, showing, shown } from './pages.js';

withChromium("a page's own requests", () => {
  test('obey robots.txt and size limits, and leave allowedDomains for resources only', async () => {
    const web = await site({
      '/robots.txt': 'User-agent: *\nDisallow: /private',
      '/app': () =>
        showing(
          'return [fromCdn, await text("/hop").catch(() => "refused"), await text("/big").catch(() => "refused")]',
          `<script src="${web.alias}/cdn.js"></script>`,
        ),
      '/cdn.js': script('fromCdn = "loaded"'),
      '/hop': redirectTo('/private/data'),
      '/big': 'x'.repeat(6000),
      '/to-private': '<script>location = "/private/page"</script>',
      '/to-offsite': () => `<script>location = "${web.alias}/away"</script>`,
      '/growing': showing('return "x".repeat(6000)'),
    });
    const { at, drops, failureAt } = await renderAll(
      ['/app', '/to-private', '/to-offsite', '/growing'].map((path) => rendered(web.url + path)),
      { DOWNLOAD_MAXSIZE: 5000 },
      { allowedDomains: ['127.0.0.1'] },
    );
    expect(shown(at('/app'))).toBe('loaded,refused,refused');
    expect(at('/app').meta.renderGaps).toEqual([
      { url: `${web.url}/private/data`, problem: 'robots.txt forbids it' },
      { url: `${web.url}/big`, problem: 'its body is larger than DOWNLOAD_MAXSIZE (5000 bytes)' },
    ]);
    expect(drops.sort()).toEqual([
      ['/to-offsite', 'offsite'],
      ['/to-private', 'robots'],
    ]);
    expect(failureAt('/growing').code).toBe('TOO_LARGE');
    expect(web.paths().filter((path) => /^\/(private|away)/.test(path))).toEqual([]);
  });

  test("take the page's proxy and User-Agent, and its other headers to its origin alone", async () => {
    const open = { 'Access-Control-Allow-Origin': '*', 'Access-Control-Allow-Headers': '*' };
    // The server plays a proxy that answers for every site.
    const proxy = await site({
      'http://shop.test/': '<script>location = "/app"</script>',
      'http://shop.test/app': showing(`
        await text('/own', { method: 'PUT', body: new Blob(['hi']) });
        return [navigator.userAgent, await text('http://api.test/old', { headers: { 'X-App': '1' } })];`),
      'http://api.test/old': (hit, out) =>
        (hit.method === 'GET' ? redirectTo('/new', 307, open) : reply(204, '', open))(hit, out),
      '*': reply(200, 'moved', open),
    });
    const meta = { proxy: proxy.url.replace('//', '//ann:pw@') };
    const headers = { 'X-Key': 'secret', 'User-Agent': 'tester/1' };
    const { response } = await renderAll([rendered('http://shop.test/', meta, { headers })], { ROBOTSTXT_OBEY: false });
    expect(shown(response)).toBe('tester/1,moved');
    for (const hit of proxy.requests)
      expect(hit.headers).toMatchObject({ 'user-agent': 'tester/1', 'proxy-authorization': `Basic ${btoa('ann:pw')}` });
    expect(
      proxy.requests.map(({ method, path, headers, body }) => `${method} ${path} ${headers['x-key']} ${body}`.trim()),
    ).toEqual([
      'GET http://shop.test/ secret',
      'GET http://shop.test/app secret',
      'PUT http://shop.test/own secret hi',
      'OPTIONS http://api.test/old undefined',
      'GET http://api.test/old undefined',
      'OPTIONS http://api.test/new undefined',
      'GET http://api.test/new undefined',
    ]);
  });

  test("stay within their host's concurrency while other pages wait for a tab", async () => {
    const web = await site({
      '/part': () => delay(20, 'x'),
      '*': showing('return (await Promise.all([1, 2, 3, 4, 5].map((n) => text(`/part?${n}`)))).join("")'),
    });
    const { responses } = await renderAll(
      range(4).map((n) => rendered(`${web.url}/${n}`)),
      { CONCURRENT_REQUESTS_PER_DOMAIN: 2, BROWSER_MAX_PAGES: 1 },
    );
    expect([responses.map(shown), web.mostActive]).toEqual([range(4).map(() => 'xxxxx'), 2]);
  });

  test('go from a public page to no private address', async () => {
    let contacts = 0;
    const server = createServer((socket) => {
      contacts += 1;
      return socket.destroy();
    }).listen(0, '127.0.0.2');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    const inner = `http://127.0.0.2:${server.address().port}`;
    const web = await site({
      '/app': showing(`return Promise.all(['${inner}/a', '/hop'].map((url) => text(url).catch(() => 'refused')))`),
      '/hop': redirectTo(`${inner}/b`),
      '/leaving': `<script>location = "${inner}/c"</script>`,
    });
    const pages = ['/app', '/leaving'].map((path) => rendered(web.url + path));
    const { at, failure } = await renderAll(pages, { PRIVATE_ADDRESS_RANGES: ['127.0.0.2/32'] });
    expect([shown(at('/app')), failure.code, contacts]).toEqual(['refused,refused', 'PRIVATE_ADDRESS', 0]);
    expect(at('/app').meta.renderGaps.map(({ problem }) => problem.includes('private address'))).toEqual([true, true]);
  });

  test('reach nothing past the downloader: no socket, no service worker and no file', async () => {
    let contacts = 0;
    const tcp = await listen(
      createServer((socket) => {
        contacts += 1;
        return socket.destroy();
      }),
    );
    const udp = createSocket('udp4').on('message', () => (contacts += 1));
    await once(udp.bind(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void udp.close());
    const file = pathToFileURL(`${folder({ 'local.html': showing('return "local"') })}/local.html`).href;
    const web = await site({
      '/hop': redirectTo(file),
      '/sw.js': script(''),
      '/': showing(
        `const peer = new RTCPeerConnection({ iceServers: [{ urls: 'stun:127.0.0.1:${udp.address().port}' },
          { urls: 'turn:${tcp}?transport=tcp', username: 'a', credential: 'b' }] });
        const gathered = new Promise((done) => (peer.onicecandidate = ({ candidate }) => candidate || done()));
        peer.createDataChannel('');
        await peer.setLocalDescription();
        await new Promise((done) => (new WebSocket('ws://${tcp}/').onclose = done));
        await navigator.serviceWorker.register('/sw.js');
        await gathered;
        return Promise.all(['${file}', '/hop'].map((url) => text(url).catch(() => 'refused')));`,
        `<link rel=preconnect href="http://${tcp}">`,
      ),
    });
    const { response, failure } = await renderAll([rendered(`${web.url}/`), rendered(file)]);
    expect([shown(response), contacts, web.paths()]).toEqual(['refused,refused', 0, ['/', '/hop']]);
    expect(response.meta.renderGaps).toContainEqual({ url: `ws://${tcp}/`, problem: 'WebSockets are not opened' });
    expect(failure.message).toContain('only http and https pages can be rendered');
  });
});
