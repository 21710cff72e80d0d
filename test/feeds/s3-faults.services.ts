import { setTimeout as delay } from 'node:timers/promises';
import { beforeEach, describe, expect, test } from 'vitest';
import { S3FeedStorage } from '../../src/feeds/s3-storage.js';
import { certificate } from '../support/certificate.js';
import { folder, prepare, until } from '../support/crawling.js';
import { relay } from '../support/relay.js';
import { isolateAwsSdk } from '../support/s3.js';
import { freePort, hang, inTurn, reply, site } from '../support/site.js';

beforeEach(isolateAwsSdk);

const LONG = 600_000;
const s3Error = (status, code, headers = {}) => reply(status, `<Error><Code>${code}</Code></Error>`, headers);
const isUpload = ({ method }) => method === 'PUT';

/** A crawl with one feed in the store at `url`, whose time limits are `limits` or else out of reach. */
function crawlTo(url, limits = {}, items = [{ n: 1 }]) {
  class Storage extends S3FeedStorage {
    constructor(crawler) {
      super(crawler, { stallMs: LONG, retryMs: LONG, startupRetryMs: 0, abortMs: 200, ...limits });
    }
  }
  return prepare(
    { startRequests: () => items },
    {
      AWS_ENDPOINT_URL: url,
      AWS_ACCESS_KEY_ID: 'dummy',
      AWS_SECRET_ACCESS_KEY: 'dummy',
      FEED_STORAGES: { s3: Storage },
      FEEDS: { 's3://bucket/a.jsonl': {} },
      JOBDIR: folder(),
    },
  );
}

/** A store that accepts anything but uploads, which `upload` answers. */
const storeWith = (upload) => site({ '*': (hit, response) => (isUpload(hit) ? upload(hit, response) : '') });

describe('an upload', () => {
  const stallInBody = (_, response) => void response.writeHead(200, { 'Content-Length': 100 }).write(' ');
  const reset = (_, response) => void response.destroy();

  test.each([
    ['no answer', hang],
    ['an answer that stalls', stallInBody],
    ['a reset', reset],
    ['SlowDown', s3Error(503, 'SlowDown')],
    ["a proxy's page", reply(502, '<html><body><h1>Bad Gateway</h1><hr></body></html>')],
    ['RequestTimeout', s3Error(400, 'RequestTimeout')],
  ])('is sent again after %s', async (_, fault) => {
    const store = await storeWith(inTurn(fault, reply(200)));
    const { warnings } = await crawlTo(store.url, { stallMs: 1000 }).done();
    expect(store.requests.filter(isUpload).map(({ body }) => body)).toEqual(['{"n":1}\n', '{"n":1}\n']);
    expect(warnings).toEqual([expect.stringMatching(/^A request has failed: the S3 store at http.* Retrying/)]);
  });

  test.each([
    [hang, /has been silent for 1 second, after 2 tries .* It is kept in/],
    [s3Error(503, 'SlowDown'), /HTTP status 503 \(SlowDown\), after \d+ tries .* It is kept in/],
  ])('is given up in the end (%#)', async (fault, message) => {
    const store = await storeWith(fault);
    await expect(crawlTo(store.url, { stallMs: 1000, retryMs: 500 }).done()).rejects.toThrow(message);
  });

  test('that is slow but moves is not cut, and neither is such an answer', async () => {
    let received = 0;
    const store = await relay(undefined, async (request, response) => {
      if (!isUpload(request)) return response.end();
      for await (const chunk of request) {
        received += chunk.length;
        await delay(chunk.length / 3000);
      }
      for (let count = 0; count < 20; count++) {
        response.write(' ');
        await delay(100);
      }
      response.end();
    });
    const text = 'x'.repeat(8e6);
    const { warnings } = await crawlTo(store.url, { stallMs: 400 }, [{ text }]).done();
    expect([received, warnings]).toEqual([`{"text":"${text}"}\n`.length, []]);
  });

  test.each([
    ['is silent', hang],
    ['is busy', s3Error(503, 'SlowDown')],
  ])('to a store that %s ends when the crawl is aborted, and its file is kept', async (_, fault) => {
    const store = await storeWith(fault);
    const { crawler, done } = crawlTo(store.url);
    void until(() => store.requests.some(isUpload)).then(() => crawler.engine.abort());
    await expect(done()).rejects.toThrow(/^Cannot upload .* It is kept in/);
  });

  test('still saves the items of a crawl that was aborted before it', async () => {
    const store = await storeWith(reply(200));
    const { crawler, done } = crawlTo(store.url);
    crawler.signals.connect('spiderIdle', () => crawler.engine.abort());
    await done();
    expect(store.requests.find(isUpload).body).toBe('{"n":1}\n');
  });
});

describe('the check at start-up', () => {
  const answering = (page, options) => async () => (await site({ '*': page }, options?.())).url;

  test.each([
    ['nothing listens', async () => `http://127.0.0.1:${await freePort()}`, /refuses the connection\. Check AWS_END/],
    ['the store is silent', answering(hang), /has been silent/],
    ['the endpoint is no URL', () => 'localhost:9000', /AWS_ENDPOINT_URL must be an http or https URL/],
    ['the certificate is private', answering('', () => ({ tls: certificate() })), /NODE_EXTRA_CA_CERTS/],
    ['the token has expired', answering(s3Error(400, 'ExpiredToken')), /Renew the credentials/],
    [
      'the bucket is elsewhere',
      answering(s3Error(301, 'PermanentRedirect', { 'x-amz-bucket-region': 'eu-west-1' })),
      /is in the region eu-west-1, not us-east-1\. Set AWS_REGION_NAME to eu-west-1/,
    ],
  ])('fails when %s', async (_, endpoint, message) => {
    const { done, items } = crawlTo(await endpoint(), { stallMs: 1000 });
    await expect(done()).rejects.toThrow(message);
    expect(items).toEqual([]);
  });

  test.each([
    [501, 'NotImplemented'],
    [503, 'SlowDown'],
  ])('lets the crawl go on when a listing gets %i', async (status, code) => {
    const store = await site({ '*': inTurn(s3Error(status, code), '') });
    const { warnings } = await crawlTo(store.url).done();
    expect(warnings).toEqual([expect.stringMatching(/^The bucket "bucket" could not be checked/)]);
    expect(store.requests.filter(isUpload)).toHaveLength(1);
  });
});
