import { rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { FilesPipeline } from 'tscrapy';
import { describe, expect, test, vi } from 'vitest';
import { S3FeedStorage } from '../../src/feeds/s3-storage.js';
import { tscrapy } from '../support/command.js';
import { jsonLines, range, read, run } from '../support/crawling.js';
import { hasMinio, minioServer } from '../support/minio.js';
import { relay } from '../support/relay.js';
import { reply, site } from '../support/site.js';
import { numbersOf, setting, shop, shopProject } from '../support/shop.js';

const giving = (items) => ({ startRequests: () => items });
const SMALL = [{ n: 1 }];
/** More than one part. */
const LARGE = range(3).map((n) => ({ n, text: 'x'.repeat(3e6) }));
const feed = (uri, options = {}) => ({ FEEDS: { [uri]: options } });
const isUpload = ({ method, url }) => method === 'PUT' && !url.includes('permission-check');
const slowDown = (request, response) => {
  request.resume().on('end', () => response.writeHead(503).end('<Error><Code>SlowDown</Code></Error>'));
};

describe.runIf(hasMinio)('MinIO', () => {
  const newBucket = minioServer();

  test('each file has the Content-Type of its format, in one request or in parts', async () => {
    const bucket = await newBucket();
    const FEEDS = Object.fromEntries(
      ['a.csv', 'a.json', 'a.xml', 'a.jsonl.gz', 'a.parquet', 'a.sqlite'].map((key) => [
        `${bucket.uri}/${key}`,
        { fields: ['n'] },
      ]),
    );
    FEEDS[`${bucket.uri}/large.jsonl`] = {};
    const { warnings } = await run(giving(LARGE), { ...bucket.settings, FEEDS });
    const types = {};
    for (const key of await bucket.keys()) types[key] = (await bucket.head(key)).ContentType;
    expect(types).toEqual({
      'a.csv': 'text/csv',
      'a.json': 'application/json',
      'a.xml': 'application/xml',
      'a.jsonl.gz': 'application/gzip',
      'a.parquet': 'application/vnd.apache.parquet',
      'a.sqlite': 'application/vnd.sqlite3',
      'large.jsonl': 'application/x-ndjson',
    });
    expect((await bucket.head('large.jsonl')).ETag).toMatch(/-2"$/);
    expect((await bucket.head('a.jsonl.gz')).ContentEncoding).toBeUndefined();
    expect(warnings).toEqual([]);
  });

  test.each([
    ['Content-MD5', undefined, 'content-md5'],
    ['CRC32', 'when_supported', 'x-amz-checksum-crc32'],
  ])('a bucket with Object Lock takes small, large and empty files with %s', async (_, preference, header) => {
    vi.stubEnv('AWS_REQUEST_CHECKSUM_CALCULATION', preference);
    const bucket = await newBucket({ locked: true });
    const { url, requests } = await relay(bucket.url);
    for (const [key, items] of Object.entries({ 'small.jsonl': SMALL, 'large.jsonl': LARGE, 'empty.jsonl': [] })) {
      await run(giving(items), { ...bucket.settings, AWS_ENDPOINT_URL: url, ...feed(`${bucket.uri}/${key}`) });
      expect(jsonLines(await bucket.text(key))).toEqual(items);
      const { ObjectLockMode, ChecksumCRC32 } = await bucket.head(key);
      expect([ObjectLockMode, ChecksumCRC32 !== undefined]).toEqual(['COMPLIANCE', preference !== undefined]);
    }
    expect(requests.filter(isUpload).map(({ headers }) => header in headers)).toEqual([true, true, true, true]);
  });

  test("the SDK's own variables can name the store, with no region", async () => {
    const bucket = await newBucket();
    for (const [name, value] of Object.entries(bucket.settings)) vi.stubEnv(name, value);
    const { url, requests } = await relay(bucket.url);
    vi.stubEnv('AWS_ENDPOINT_URL_S3', url);
    await run(giving(SMALL), feed(`${bucket.uri}/a.jsonl`));
    expect(jsonLines(await bucket.text('a.jsonl'))).toEqual(SMALL);
    expect(requests.find(isUpload).headers).toHaveProperty('content-md5');
  });

  test.each([
    ['bucket', () => feed('s3://missing/a.jsonl'), /has no bucket "missing"/],
    [
      'bucket for files',
      () => ({ ITEM_PIPELINES: [FilesPipeline], FILES_STORE: 's3://missing' }),
      /no bucket "missing"/,
    ],
    ['bucket for records', () => ({ COLLECTION_URI: 's3://missing/records' }), /no bucket "missing"/],
    ['access key', () => ({ AWS_ACCESS_KEY_ID: 'nobody' }), /Check AWS_ACCESS_KEY_ID/],
    ['secret key', () => ({ AWS_SECRET_ACCESS_KEY: 'wrong' }), /Check AWS_SECRET_ACCESS_KEY/],
    ['token', () => ({ AWS_SESSION_TOKEN: 'wrong' }), /check AWS_SESSION_TOKEN/],
    ['scheme', ({ url }) => ({ AWS_ENDPOINT_URL: url.replace('http', 'https') }), /speaks another protocol/],
    ['prefix', ({ credentialsFor, name }) => credentialsFor(['s3:PutObject'], `${name}/other/*`), /need s3:PutObject/],
    ['permission', ({ credentialsFor, name }) => credentialsFor(['s3:Get*', 's3:List*'], `${name}*`), /s3:PutObject/],
  ])('a wrong %s stops the crawl before its first request', async (_, wrong, message) => {
    const bucket = await newBucket();
    const server = await site({ '/': 'a' });
    const settings = { ...bucket.settings, ...feed(`${bucket.uri}/a.jsonl`), ...(await wrong(bucket)) };
    await expect(run({ startUrls: [server.url] }, settings)).rejects.toThrow(message);
    expect(server.connections).toBe(0);
  });

  test("the command reports a missing bucket with none of the SDK's stack", async () => {
    const { settings } = await newBucket();
    const { code, stderr } = await tscrapy(
      shopProject(),
      'crawl',
      'shop',
      '-o',
      's3://missing/a.csv',
      ...setting(settings),
    );
    expect(code).toBe(1);
    expect(stderr).toMatch(/has no bucket "missing"\. Create it, or correct the URI\.\n$/);
  });

  test('the check takes the root of a bucket for a folder, but not for a file', async () => {
    const bucket = await newBucket();
    function open(uri, kind) {
      function opened() {
        return new S3FeedStorage(this.crawler).open(uri, kind);
      }
      return run({ ...giving(SMALL), opened }, bucket.settings);
    }
    await open(bucket.uri, 'folder');
    await open(`${bucket.uri}/a.txt`, 'file');
    for (const uri of [bucket.uri, `${bucket.uri}/`])
      await expect(open(uri, 'file')).rejects.toThrow('it must be s3://bucket/key');
  });

  test('the check leaves the file that is there as it is', async () => {
    const bucket = await newBucket();
    const settings = { ...bucket.settings, ...feed(`${bucket.uri}/a.jsonl`) };
    await run(giving(SMALL), settings);
    async function* startRequests() {
      yield { before: await bucket.text('a.jsonl'), keys: await bucket.keys() };
    }
    const { items } = await run({ startRequests }, settings);
    expect(items).toEqual([{ before: '{"n":1}\n', keys: ['a.jsonl'] }]);
    expect(await bucket.unfinishedUploads('a.jsonl')).toEqual([]);
  });

  test('credentials that may only put objects under a prefix serve feeds, files and records', async () => {
    const bucket = await newBucket();
    const { url } = await site({ '/a.pdf': reply(200, '%PDF', { 'Content-Type': 'application/pdf' }) });
    const { warnings, items } = await run(giving([...LARGE, { fileUrls: [`${url}/a.pdf`] }]), {
      ...bucket.settings,
      ...(await bucket.credentialsFor(['s3:PutObject'], `${bucket.name}/out/*`)),
      ...feed(`${bucket.uri}/out/a.jsonl`),
      ITEM_PIPELINES: [FilesPipeline],
      FILES_STORE: `${bucket.uri}/out`,
      COLLECTION_URI: `${bucket.uri}/out/records`,
    });
    const { path } = items.find(({ files }) => files?.length).files[0];
    expect(await bucket.keys()).toEqual([
      'out/a.jsonl',
      `out/${path}`,
      expect.stringMatching(/^out\/records\/.*json$/),
    ]);
    expect((await bucket.head(`out/${path}`)).ContentType).toBe('application/pdf');
    expect(warnings).toEqual([]);
  });

  test('credentials for only a subfolder of the store get a warning, and work', async () => {
    const bucket = await newBucket();
    const { url } = await site({ '/a.pdf': '%PDF' });
    const { warnings } = await run(giving([{ fileUrls: [`${url}/a.pdf`] }]), {
      ...bucket.settings,
      ...(await bucket.credentialsFor(['s3:PutObject'], `${bucket.name}/files/full/*`)),
      ITEM_PIPELINES: [FilesPipeline],
      FILES_STORE: `${bucket.uri}/files`,
    });
    expect(await bucket.keys()).toHaveLength(1);
    expect(warnings).toEqual([expect.stringMatching(/^Uploads to s3:.*files may fail/)]);
  });

  test('many files ride out four seconds of SlowDown and resets, with one warning', async () => {
    const bucket = await newBucket();
    let outageEnds;
    let count = 0;
    const store = await relay(bucket.url, (request, response, forward) => {
      if (isUpload(request)) outageEnds ??= performance.now() + 4000;
      if (!(performance.now() < outageEnds)) return forward();
      count += 1;
      if (count % 2 === 0) response.destroy();
      else slowDown(request, response);
    });
    const { url } = await site({ '*': ({ path }) => path });
    const { warnings } = await run(giving(range(60).map((n) => ({ fileUrls: [`${url}/${n}.txt`] }))), {
      ...bucket.settings,
      AWS_ENDPOINT_URL: store.url,
      ITEM_PIPELINES: [FilesPipeline],
      FILES_STORE: `${bucket.uri}/files`,
    });
    expect(await bucket.keys()).toHaveLength(60);
    expect(warnings).toEqual([expect.stringMatching(/Retrying for up to 120 seconds/)]);
  });

  test('every step of an upload in parts survives the loss of its answer', async () => {
    const bucket = await newBucket();
    const seen = new Set();
    const store = await relay(bucket.url, ({ method, url }, _, forward) => {
      const step = `${method} ${url.replace(/uploadId=[^&]+/, '')}`;
      forward(seen.has(step));
      seen.add(step);
    });
    await run(giving(LARGE), { ...bucket.settings, AWS_ENDPOINT_URL: store.url, ...feed(`${bucket.uri}/a.jsonl`) });
    expect(jsonLines(await bucket.text('a.jsonl'))).toEqual(LARGE);
  });

  test('a part that is refused leaves no unfinished upload, and the file is kept', async () => {
    const bucket = await newBucket();
    const store = await relay(bucket.url, (request, response, forward) => {
      if (!request.url.includes('partNumber=2')) return forward();
      const error = '<Error><Code>QuotaExceeded</Code><Message>The bucket is full.</Message></Error>';
      request.resume().on('end', () => response.writeHead(400).end(error));
    });
    const settings = { ...bucket.settings, AWS_ENDPOINT_URL: store.url, ...feed(`${bucket.uri}/a.jsonl`) };
    const { message } = await run(giving(LARGE), settings).catch((error) => error);
    const [, kept] = /\(QuotaExceeded\): The bucket is full\. It is kept in (.+)\.$/.exec(message);
    expect(jsonLines(read(kept))).toEqual(LARGE);
    rmSync(dirname(kept), { recursive: true });
    expect(await bucket.unfinishedUploads('a.jsonl')).toEqual([]);
  });

  test('workers under JOBDIR store batches, and the command ends by itself', async () => {
    const bucket = await newBucket();
    const server = await shop(100, 0);
    const root = shopProject();
    const settings = { ...bucket.settings, ...feed(`${bucket.uri}/%(batch_id)d.jsonl`, { batchItemCount: 30 }) };
    const args = ['-a', `startUrls=${server.url}/0`, '--workers', '2', ...setting({ ...settings, JOBDIR: 'job' })];
    expect(await tscrapy(root, 'crawl', 'shop', ...args)).toMatchObject({ code: 0 });
    const texts = await Promise.all((await bucket.keys()).map(bucket.text));
    expect(numbersOf(texts.flatMap(jsonLines))).toEqual(range(100));
  });
});

describe.runIf(hasMinio)('MinIO in a region of its own', () => {
  const newBucket = minioServer({ region: 'eu-west-3' });

  test('a wrong region is named with the right one', async () => {
    const bucket = await newBucket();
    const settings = { ...bucket.settings, ...feed(`${bucket.uri}/a.jsonl`) };
    await expect(run(giving(SMALL), settings)).rejects.toThrow(/^Cannot open .* Set AWS_REGION_NAME to eu-west-3\.$/);
    await run(giving(SMALL), { ...settings, AWS_REGION_NAME: 'eu-west-3' });
    expect(await bucket.keys()).toEqual(['a.jsonl']);
  });
});
