import { statSync } from 'node:fs';
import { join } from 'node:path';
import { FilesPipeline, ItemLoader, Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { download, folder, run } from '../support/crawling.js';
import { site } from '../support/site.js';

test("meta and headers that are written Scrapy's way get one warning each", async () => {
  const { url } = await site({ '*': 'page' });
  const requests = ['/a', '/b'].map((path) => new Request(url + path, { meta: { dont_retry: true, my_own: 1 } }));
  for (const { headers } of requests) headers['X-Key'] = 'k';
  const { warnings } = await download(requests);
  expect(warnings).toEqual([
    `GET ${url}/a: meta.dont_retry does nothing. tscrapy spells it dontRetry.`,
    `GET ${url}/a: headers['X-Key'] is not sent. Use headers.set('X-Key', value).`,
  ]);
});

test('file_urls in an item gets one warning', async () => {
  const startRequests = () => [{ file_urls: ['data:,a'] }, { file_urls: ['data:,b'] }];
  const { warnings } = await run({ startRequests }, { ITEM_PIPELINES: [FilesPipeline], FILES_STORE: folder() });
  expect(warnings).toEqual(['An item has file_urls, which is not read. Name it fileUrls, or set FILES_URLS_FIELD.']);
});

test('a loader that is given in place of its item, and a start() method, are named', async () => {
  expect((await run({ startRequests: () => new ItemLoader() })).errors).toEqual([
    expect.stringContaining('Give its loadItem().'),
  ]);
  expect((await run({ start: () => [] })).warnings).toEqual([expect.stringContaining('start() is startRequests()')]);
});

test('https to a plain port is put in words', async () => {
  const { url } = await site({ '/': 'page' });
  const { failure } = await download(url.replace('http', 'https'), { ROBOTSTXT_OBEY: false });
  expect(failure.message).toContain('the server does not speak TLS on this port. Try http://');
});

test("a downloader middleware's error is logged once", async () => {
  const DOWNLOADER_MIDDLEWARES = [{ processRequest: (request) => request }];
  const { errors } = await run({ startUrls: ['data:,'] }, { DOWNLOADER_MIDDLEWARES });
  expect(errors).toEqual([expect.stringContaining('A downloader middleware failed')]);
});

test.runIf(process.platform !== 'win32')("a job's store is its owner's alone, in a folder that was there", async () => {
  const JOBDIR = folder();
  const parse = () =>
    ['job.sqlite', 'job.sqlite-wal'].map((name) => ({ mode: statSync(join(JOBDIR, name)).mode & 0o777 }));
  expect((await run({ startUrls: ['data:,'], parse }, { JOBDIR })).items).toEqual([{ mode: 0o600 }, { mode: 0o600 }]);
});
