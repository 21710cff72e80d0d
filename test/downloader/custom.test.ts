import { HttpHandler, Request, Response, StopDownload } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { certificate, overImpit } from '../support/certificate.js';
import { download, folder, until } from '../support/crawling.js';
import { httpProxy } from '../support/proxies.js';
import { site } from '../support/site.js';

const bare = { ROBOTSTXT_OBEY: false, RETRY_ENABLED: false };

describe.skipIf(overImpit)('certificates', () => {
  async function guarded() {
    const own = certificate();
    const client = certificate();
    const { url, alias } = await site({ '*': 'in' }, { tls: { ...own, ca: client.cert, requestCert: true } });
    const DOWNLOAD_CLIENT_CERTIFICATES = { localhost: { cert: client.certFile, key: client.keyFile } };
    return { url, alias, settings: { ...bare, DOWNLOAD_CA_FILE: own.certFile, DOWNLOAD_CLIENT_CERTIFICATES } };
  }

  test('of the client go to their domain only, also through a tunnel', async () => {
    const { url, alias, settings } = await guarded();
    const proxy = await httpProxy();
    const tunnelled = new Request(`${alias}/far`, { meta: { proxy: proxy.host } });
    const { responses, failures } = await download([new Request(alias), tunnelled, new Request(url)], settings);
    expect(responses.map(({ text }) => text)).toEqual(['in', 'in']);
    expect(failures.map(({ message }) => message)).toEqual([expect.stringContaining('asks for a client certificate')]);
  });

  test.each([
    [() => ({ DOWNLOAD_CA_FILE: `${folder({ ca: 'no PEM' })}/ca` }), 'Cannot use DOWNLOAD_CA_FILE'],
    [() => ({ DOWNLOAD_CLIENT_CERTIFICATES: { '*': { cert: `${folder()}/none` } } }), /CERTIFICATES\["\*"\]: ENOENT/],
  ])('that cannot be used stop the start (%#)', async (settings, message) => {
    await expect(download('data:,', settings())).rejects.toThrow(message);
  });
});

describe('DOWNLOAD_HANDLERS', () => {
  test('adds schemes and turns others off', async () => {
    const calls = [];
    class Echo {
      open = () => calls.push('open');
      download = async ({ url }) => new Response(url, { body: url });
      close = () => calls.push('close');
    }
    const requests = ['echo://a/b', 'say:c', 'data:,'].map((url) => new Request(url));
    const { responses, failure } = await download(requests, {
      DOWNLOAD_HANDLERS: { echo: Echo, SAY: Echo, data: null },
    });
    expect(responses.map(({ text }) => text).sort()).toEqual(['echo://a/b', 'say:c']);
    expect([failure.code, calls]).toEqual(['UNSUPPORTED_SCHEME', ['open', 'close']]);
  });

  test('takes a subclass of HttpHandler with fields of its own, also behind a Proxy', async () => {
    class Own extends HttpHandler {
      transport = 'own';
      dialer = 'own';
      constructor(crawler) {
        super(crawler);
        return new Proxy(this, {});
      }
    }
    const { url } = await site({ '/': 'page' });
    const { response } = await download(url, { DOWNLOAD_HANDLERS: { http: Own, https: Own } });
    expect(response.text).toBe('page');
  });

  test('names a handler that is none, or gives no Response', async () => {
    await expect(download('data:,', { DOWNLOAD_HANDLERS: { a: {} } })).rejects.toThrow('has the method download');
    const { failure } = await download('a:b', { DOWNLOAD_HANDLERS: { a: { download: async () => 'text' } } });
    expect(failure.message).toContain('download returned "text"');
  });
});

describe('StopDownload', () => {
  async function stopped(signal, options, settings = {}) {
    const server = await site({
      '/robots.txt': 'User-agent: *\nDisallow: /no',
      '*': (_, response) => void response.write('part'),
    });
    function opened() {
      this.crawler.signals.connect(signal, () => {
        throw new StopDownload(options);
      });
    }
    const result = await download([new Request(server.url), new Request(`${server.url}/no`)], settings, { opened });
    await until(() => server.requests[0].closed);
    return { ...result, server };
  }

  test.each([
    ['headersReceived', ''],
    ['bytesReceived', 'part'],
  ])('from %s gives the callback what came, which is not cached', async (signal, text) => {
    const cache = { HTTPCACHE_ENABLED: true, HTTPCACHE_DIR: folder() };
    const { response, stats } = await stopped(signal, { fail: false }, cache);
    expect([response.text, response.meta.downloadStopped, stats['httpcache/uncacheable']]).toEqual([text, true, 1]);
  });

  test('goes to the errback by default, with no retry, and spares robots.txt', async () => {
    const { failure, server, errors } = await stopped('bytesReceived');
    expect(failure).toBeInstanceOf(StopDownload);
    expect([failure.response.text, server.paths(), errors]).toEqual(['part', ['/'], []]);
  });
});
