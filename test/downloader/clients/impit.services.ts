// The impit client in the command, with certificates verified, and in the slow cases that need a process of their own.
import { expect, test } from 'vitest';
import { issue } from '../../support/certificate.js';
import { launch } from '../../support/command.js';
import { folder, jsonLines, range, read, until } from '../../support/crawling.js';
import { withImpit } from '../../support/impit.js';
import { hang, links, site } from '../../support/site.js';

const CRAWL = ['crawl', 'spider.mjs', '-o', 'items.jsonl', '-s', 'HTTP_CLIENT=impit'];
const PAGES = range(200).map((index) => `/${index}`);

const project = (startUrls) =>
  folder({
    'spider.mjs': `import { Spider } from 'tscrapy';
      export default class extends Spider {
        name = 'test';
        startUrls = ${JSON.stringify(startUrls)};
        parse(response) { return [{ url: response.url }, ...response.followAll(response.css('a'))]; }
      }`,
  });

/** Serves a page with many links under a private authority. `env` has impit trust that authority. */
async function shop() {
  const issuer = issue('Test CA', { extensions: ['basicConstraints=critical,CA:TRUE'] });
  const tls = issue('site', { issuer, extensions: ['subjectAltName=IP:127.0.0.1'] });
  const server = await site({ '/': links(...PAGES), '*': 'page' }, { tls });
  return { server, env: { SSL_CERT_FILE: issuer.certFile } };
}

withImpit('the impit client in the command', () => {
  test('trusts SSL_CERT_FILE, checks the host name, and ends by itself with --workers', async () => {
    const { server, env } = await shop();
    const cwd = project([server.url, server.alias]);
    const { code, stderr } = await launch(cwd, [...CRAWL, '--workers', '2'], env).done;
    expect([code, jsonLines(read(cwd, 'items.jsonl')).length]).toEqual([0, PAGES.length + 1]);
    expect(stderr).toContain('its certificate is not valid: it is for another host name');
    expect(stderr).not.toMatch(/hyper|reqwest/);
  });

  test('resumes a killed crawl, whose stored requests still know the page that led to them', async () => {
    const { server, env } = await shop();
    server.pages['/100'] = hang;
    const cwd = project([server.url]);
    const args = [...CRAWL, '-s', 'JOBDIR=job', '-s', 'REFERER_ENABLED=false'];
    const first = launch(cwd, args, env);
    await until(() => server.paths().includes('/100'));
    first.child.kill('SIGKILL');
    await first.done;
    delete server.pages['/100'];
    const { code } = await launch(cwd, args, env).done;
    expect([code, jsonLines(read(cwd, 'items.jsonl')).length]).toEqual([0, PAGES.length + 1]);
    const linked = server.requests.filter(({ path }) => path !== '/');
    expect(new Set(linked.map(({ headers }) => headers['sec-fetch-site']))).toEqual(new Set(['same-origin']));
  });

  test('ends at a time limit while a server keeps it waiting', async () => {
    const { server, env } = await shop();
    server.pages['*'] = hang;
    const { code } = await launch(
      project([server.url]),
      [...CRAWL, '-s', 'CLOSESPIDER_TIMEOUT=2', '-s', 'DOWNLOAD_TIMEOUT=3'],
      env,
    ).done;
    expect(code).toBe(0);
  });

  test.each([[[]], [['--workers', '2']]])('refuses a setting that it cannot keep, with %j', async (args) => {
    const { code, stderr } = await launch(project(['data:,']), [...CRAWL, '-s', 'HTTP2_ENABLED=false', ...args]).done;
    expect([code, stderr]).toEqual([2, expect.stringContaining('cannot be used with HTTP2_ENABLED off')]);
  });
});
