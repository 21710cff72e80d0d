import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { openAsBlob, rmSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { fingerprint, FormRequest, Response } from 'tscrapy';
import { runCallback, runSpider } from 'tscrapy/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { download, folder, range, run, spiderWith } from '../../support/crawling.js';
import { redirectTo, reply, site } from '../../support/site.js';
import { DURABLE_STORES, newStore, STORES } from '../../support/stores.js';

const pageAt = (url, body, headers = {}) =>
  new Response(url, { body, headers: { 'Content-Type': 'text/html', ...headers } });

describe('Origin', () => {
  const originOf = (from, action, policy, options) =>
    FormRequest.fromResponse(
      pageAt(from, `<form method=post action="${action}"></form>`, { 'Referrer-Policy': policy }),
      options,
    ).headers.get('Origin');

  test.each([
    ['https://a.test/x', 'https://b.test/', undefined, 'https://a.test'],
    ['https://a.test/x', 'http://a.test/', undefined, 'null'],
    ['https://a.test/x', 'http://b.test/', 'unsafe-url', 'https://a.test'],
    ['http://u:p@a.test:81/x', '/', 'same-origin', 'http://a.test:81'],
    ['https://a.test/x', 'https://b.test/', 'same-origin', 'null'],
    ['https://a.test/x', '/', 'no-referrer', 'null'],
  ])('from %s to %s under %s is %s', (from, action, policy, origin) => {
    expect(originOf(from, action, policy)).toBe(origin);
  });

  test("is absent from a GET, and the user's own wins", () => {
    const optionsList = [{ method: 'GET' }, { headers: { origin: 'https://own.test' } }, { headers: { Origin: null } }];
    const origins = optionsList.map((options) => originOf('https://a.test/', '/', undefined, options));
    expect(origins).toEqual([null, 'https://own.test', null]);
  });

  test.each(STORES)('follows redirects as in Chromium, in %s', async (kind) => {
    const other = await site({ '/hop': redirectTo('/end', 308), '/end': '' });
    const own = await site({
      '/': '<form method=post action=/same></form><form method=post action=/get></form>',
      '/same': redirectTo('/away', 307),
      '/away': redirectTo(`${other.url}/hop`, 307),
      '/get': redirectTo('/done'),
      '/done': '',
    });
    const parse = (response) =>
      response.css('form').map((_, formNumber) => FormRequest.fromResponse(response, { formNumber }));
    await run({ startUrls: [own.url], parse }, { ...(await newStore(kind)).settings, REFERER_ENABLED: false });
    const sent = Object.fromEntries(
      [...own.requests, ...other.requests].map(({ path, headers }) => [path, headers.origin]),
    );
    expect(sent).toEqual({ '/same': own.url, '/away': own.url, '/hop': 'null', '/end': 'null', '/get': own.url });
  });

  test("without fromResponse is that of the callback's page, or else of the form's own site", async () => {
    const { url, alias, requests } = await site({ '*': '' });
    const post = (target, options) => new FormRequest(target, { formData: { a: 1 }, ...options });
    const next = () => [post(`${alias}/b`), post(`${alias}/c`, { headers: { Referer: 'http://said.test/x' } })];
    const spider = { startRequests: () => [post(`${url}/a`)], parse: next };
    await run(spider, { CONCURRENT_REQUESTS: 1 });
    await run(spider, { CONCURRENT_REQUESTS: 1, REFERRER_POLICY: 'same-origin' });
    expect(requests.map(({ headers }) => headers.origin)).toEqual([url, url, 'http://said.test', url, 'null', 'null']);
  });
});

describe('files', () => {
  const BYTES = Buffer.from([...range(256), ...Buffer.from('\r\n------tscrapyFormBoundary--\r\n\n')]);
  const upload = (url, content = BYTES, options = {}) =>
    new FormRequest(url, { formData: { note: 'n', f: new File([content], 'a.bin') }, ...options });

  /** A server that reads uploads with Node's own parser. It answers with each of `statuses`, and then with 200. */
  async function uploadSite(...statuses) {
    const received = [];
    const server = http.createServer(async (request, response) => {
      if (request.method !== 'POST') return void response.writeHead(404).end();
      const form = await new globalThis.Response(await buffer(request), { headers: request.headers }).formData();
      received.push(Buffer.from(await form.get('f').arrayBuffer()));
      response.writeHead(statuses.shift() ?? 200, { Location: '/next' }).end();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    return { url: `http://127.0.0.1:${server.address().port}/`, received };
  }

  test('are encoded as Chromium encodes them', async () => {
    const f = [new File(['a\nb'], 'é"\n\r\\☃.txt', { type: 'text/plain' }), new Blob(['x'])];
    const submit = (attributes) =>
      FormRequest.fromResponse(pageAt('http://a.test/', `<form ${attributes}><input type=file name=f></form>`), {
        formData: { f },
      });
    const { body } = await submit('method=post enctype=multipart/form-data accept-charset=windows-1252').readFiles();
    const start = '------tscrapyFormBoundary\r\nContent-Disposition: form-data; name="f"; filename=';
    expect(body.toString('latin1')).toBe(
      `${start}"é%22%0A%0D\\&#9731;.txt"\r\nContent-Type: text/plain\r\n\r\na\nb\r\n` +
        `${start}"blob"\r\nContent-Type: application/octet-stream\r\n\r\nx\r\n------tscrapyFormBoundary--\r\n`,
    );
    const names = 'f=%C3%A9%22%0D%0A%0D%0A%5C%E2%98%83.txt&f=blob';
    expect(String(submit('method=post accept-charset=utf-8').body)).toBe(names);
    expect(submit('accept-charset=utf-8').url).toBe(`http://a.test/?${names}`);
  });

  test('make the body unusable until they are read, and stay with a copy', async () => {
    const request = upload('http://a.test/', 'one');
    expect(() => fingerprint(request)).toThrow('await request.readFiles()');
    const copy = await request.replace({ priority: 1 }).repeat().readFiles();
    expect(fingerprint(copy)).toBe(fingerprint(await request.readFiles()));
    expect(copy.replace().body).toEqual(request.body);
    expect(String(upload('http://a.test/').replace({ body: 'other' }).body)).toBe('other');
    expect(() => upload('http://a.test/', '', { enctype: 'json' })).toThrow('enctype must be one of');
  });

  test("a large body has Scrapy's fingerprint", async () => {
    const request = await upload('http://a.test/', Buffer.alloc(2_500_000, 7)).readFiles();
    const text = `{"body": "${request.body.toString('hex')}", "headers": {}, "method": "POST", "url": "http://a.test/"}`;
    expect(fingerprint(request)).toBe(createHash('sha1').update(text).digest('hex'));
  });

  test.each(STORES)('survive a retry and a 307 in %s, and equal ones are duplicates', async (kind) => {
    const { url, received } = await uploadSite(500, 307);
    const { settings } = await newStore(kind);
    await download([upload(url), upload(url), upload(url, 'other')], { ...settings, CONCURRENT_REQUESTS: 1 });
    expect(received).toHaveLength(4);
    expect(new Set(received.map((bytes) => bytes.toString('hex')))).toEqual(
      new Set([BYTES.toString('hex'), '6f74686572']),
    );
  });

  test.each(DURABLE_STORES)('are kept in a dead letter in %s, even if the file is gone', async (kind) => {
    const { url, received } = await uploadSite(400);
    const path = join(folder({ file: BYTES }), 'file');
    const { settings, retry } = await newStore(kind);
    await run({ startRequests: async () => [upload(url, await openAsBlob(path))] }, settings);
    rmSync(path);
    await run({}, retry);
    expect(received).toEqual([BYTES, BYTES]);
  });

  test('an unreadable one loses only its own request', async () => {
    const { url, received } = await uploadSite();
    const path = join(folder({ file: 'soon gone' }), 'file');
    const f = await openAsBlob(path);
    rmSync(path);
    const { errors, drops } = await download([new FormRequest(url, { formData: { f } }), upload(url)]);
    expect([received, drops]).toEqual([[BYTES], [['/', 'unreadable file']]]);
    expect(errors[0]).toMatch(/The file "blob" in the form field "f" of POST .* cannot be read/);
  });

  test('come from a native FormData, a direct download and a middleware', async () => {
    const { url, received } = await uploadSite();
    const page = await site({ '/': '', '/swap': reply(200) });
    const formData = new FormData();
    formData.append('f', new Blob(['direct']), 'd.txt');
    const swap = { processRequest: (request) => (request.url.endsWith('/swap') ? upload(url, 'swapped') : undefined) };
    const spider = {
      startUrls: [page.url],
      async parse(response) {
        if (response.request.method === 'POST') return undefined;
        await this.crawler.engine.download(new FormRequest(url, { formData }));
        this.crawler.engine.currentSettle().addRequest(upload(url, 'added'));
        return response.follow('/swap');
      },
    };
    await run(spider, { DOWNLOADER_MIDDLEWARES: [swap] });
    expect(received.map(String).sort()).toEqual(['added', 'direct', 'swapped']);
  });

  test('are read in the helpers for tests', async () => {
    const members = { startUrls: ['http://a.test/'], parse: () => upload('http://a.test/up', 'CONTENT') };
    const called = await runCallback(spiderWith(members), 'parse', pageAt('http://a.test/', ''), { cbKwargs: {} });
    const crawled = await runSpider(spiderWith(members), { pages: { '/': '', '/up': '' } });
    for (const { requests } of [called, crawled]) expect(String(requests.at(-1).body)).toContain('CONTENT');
  });
});
