import { hash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import sharp from 'sharp';
import { DropItem, FilesPipeline, ImagesPipeline, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { folder, range, read, run } from '../support/crawling.js';
import { s3Server } from '../support/s3.js';
import { redirectTo, reply, site } from '../support/site.js';
import { newStore } from '../support/stores.js';

const filesIn = (root) => readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());

describe('FilesPipeline', () => {
  const fetching = (items, settings, Pipeline = FilesPipeline) =>
    run({ startRequests: () => items, allowedDomains: ['other.test'] }, { ITEM_PIPELINES: [Pipeline], ...settings });

  test('stores each file once, with its checksum, and leaves out those that fail', async () => {
    const { url, paths } = await site({
      '/a.pdf': redirectTo('/real'),
      '/real': 'PDF',
      '/packed': reply(200, gzipSync('plain'), { 'Content-Encoding': 'gzip' }),
      '/empty': '',
    });
    const FILES_STORE = folder();
    const fileUrls = [
      `${url}/a.pdf`,
      `${url}/gone`,
      `${url}/empty`,
      'relative.pdf',
      'file:///nothing',
      `${url}/packed`,
      'data:,inline',
    ];
    const { items, warnings } = await fetching([{ fileUrls }, { fileUrls: `${url}/a.pdf` }, { other: 1 }], {
      FILES_STORE,
    });
    const { files } = items.find((item) => Array.isArray(item.fileUrls));
    expect(files[0]).toEqual({
      url: fileUrls[0],
      path: `full/${hash('sha1', fileUrls[0])}.pdf`,
      checksum: hash('md5', 'PDF'),
      status: 'downloaded',
      contentType: 'text/html',
    });
    expect(files.map(({ path }) => read(FILES_STORE, path))).toEqual(['PDF', 'plain', 'inline']);
    expect([warnings.length, paths().filter((path) => path === '/real').length, filesIn(FILES_STORE).length]).toEqual([
      4, 1, 3,
    ]);
    expect(items).toContainEqual({ other: 1 });
  });

  test('downloads a file again only when it has expired', async () => {
    const { url, requests } = await site({ '/a': 'A' });
    const FILES_STORE = folder();
    const once = async () =>
      (await fetching([{ fileUrls: [`${url}/a`] }], { FILES_STORE, FILES_EXPIRES: 1 })).items[0].files[0];
    const first = await once();
    expect([await once(), requests.length]).toEqual([{ ...first, status: 'uptodate', contentType: undefined }, 1]);
    utimesSync(`${FILES_STORE}/${first.path}`, 0, Date.now() / 1000 - 25 * 3600);
    expect([await once(), requests.length]).toEqual([first, 2]);
  });

  test('lets no URL name a path outside the store, whatever a subclass makes of it', async () => {
    const { url } = await site({ '*': 'A' });
    const root = folder();
    class ByName extends FilesPipeline {
      getMediaRequests = ({ name }) => [new Request(`${url}/?${name}`)];
      filePath = (request) => decodeURIComponent(request.url.split('?')[1]);
      itemCompleted([result], item) {
        if (!result.ok) throw new DropItem(result.error.message);
        return item;
      }
    }
    const names = ['..%2Fout', `${root}/out`, 'a/../../out', '..%5Cout', 'deep/in'];
    const { items } = await fetching(
      names.map((name) => ({ name })),
      { FILES_STORE: `${root}/store` },
      ByName,
    );
    expect([items, filesIn(root).map(({ name }) => name)]).toEqual([[{ name: 'deep/in' }], ['in']]);
  });

  test('has a size limit of its own', async () => {
    const { url } = await site({ '/small': 'x'.repeat(50), '/large': 'x'.repeat(500) });
    const { items } = await fetching([{ fileUrls: [`${url}/small`, `${url}/large`] }], {
      FILES_STORE: folder(),
      DOWNLOAD_MAXSIZE: 10,
      FILES_MAXSIZE: 100,
    });
    expect(items[0].files.map((file) => file.url)).toEqual([`${url}/small`]);
  });

  test('stores in S3, and knows what is there', async () => {
    const { url, requests } = await site({ '/a.txt': 'A' });
    const s3 = await s3Server();
    const once = async () =>
      (await fetching([{ fileUrls: [`${url}/a.txt`] }], { ...s3.settings, FILES_STORE: 's3://bucket/files/' })).items[0]
        .files[0];
    const first = await once();
    expect([String(await s3.get(`files/${first.path}`)), await once(), requests.length]).toEqual([
      'A',
      { ...first, status: 'uptodate', contentType: undefined },
      1,
    ]);
  });

  test('needs a store', async () => {
    await expect(fetching([], {}, 'FilesPipeline')).rejects.toThrow('FilesPipeline needs FILES_STORE');
  });
});

test('ImagesPipeline stores JPEG with thumbnails, and leaves out what is small or no image', async () => {
  const image = (width, height) => sharp({ create: { width, height, channels: 4, background: '#0000' } });
  const [png, jpeg, tiny] = await Promise.all(
    [image(400, 200).png(), image(60, 60).jpeg(), image(400, 9).png()].map((made) => made.toBuffer()),
  );
  const pages = {
    '/a.png': png,
    '/b': jpeg,
    '/tiny': tiny,
    '/text': 'no image',
    '/svg': '<svg xmlns="http://www.w3.org/2000/svg" width="99" height="99"/>',
  };
  const { url } = await site(Object.fromEntries(Object.entries(pages).map(([path, body]) => [path, reply(200, body)])));
  const settings = {
    ITEM_PIPELINES: [ImagesPipeline],
    IMAGES_STORE: folder(),
    IMAGES_THUMBS: { small: [100, 100] },
    IMAGES_MIN_HEIGHT: 10,
  };
  const { items, warnings } = await run(
    { startRequests: () => ({ imageUrls: Object.keys(pages).map((path) => url + path) }) },
    settings,
  );
  const [first, second] = items[0].images.map(({ path }) => `${settings.IMAGES_STORE}/${path}`);
  expect([items[0].images.length, warnings.length, readFileSync(second).equals(jpeg)]).toEqual([2, 3, true]);
  expect(items[0].images[0].checksum).toBe(hash('md5', readFileSync(first)));
  expect((await sharp(first).stats()).channels[0].mean).toBeGreaterThan(250);
  expect(await sharp(first.replace('full', 'thumbs/small')).metadata()).toMatchObject({
    format: 'jpeg',
    width: 100,
    height: 50,
  });
});

describe('a store that cannot take files', () => {
  async function crawlInto(breakStore, settings = {}) {
    const { url } = await site({ '*': 'data' });
    const FILES_STORE = folder();
    const store = await newStore('JOBDIR');
    const all = { ...store.settings, ITEM_PIPELINES: [FilesPipeline], FILES_STORE, ...settings };
    const startUrls = range(20).map((n) => `${url}/${n}`);
    const parse = ({ url: page }) => ({ fileUrls: [`${page}.pdf`] });
    const broken = run({ startUrls, parse, opened: () => breakStore(FILES_STORE) }, all);
    const rerun = () =>
      run({ startUrls, parse }, { ...all, FILES_STORE: folder(), DOWNLOADER_MIDDLEWARES: [], FEED_STORAGES: {} });
    return { broken, rerun, feed: store.feed };
  }

  const toFullDisk = {
    processRequest({ meta }) {
      if (meta.downloadFile) symlinkSync('/dev/full', meta.downloadFile);
    },
  };
  const failingStorage = { store: () => Promise.reject(new Error('the bucket is gone')) };

  test.for([
    ['a file lies where its folder should', (root) => writeFileSync(join(root, 'full'), ''), {}],
    ['it has been removed', (root) => rmSync(root, { recursive: true }), {}],
    ['its disk is full', () => {}, { DOWNLOADER_MIDDLEWARES: [toFullDisk] }],
    ['its storage fails', () => {}, { FEED_STORAGES: { far: failingStorage }, FILES_STORE: 'far://bucket' }],
  ])(
    'stops the crawl and commits no item without its file, when %s',
    async ([what, breakStore, settings], { skip }) => {
      skip(what.includes('disk') && !existsSync('/dev/full'));
      const { broken, rerun, feed } = await crawlInto(breakStore, settings);
      await expect(broken).rejects.toThrow('Cannot store files in');
      expect(feed()).toEqual([]);
      await rerun();
      expect(feed().map(({ files }) => files.length)).toEqual(range(20).map(() => 1));
    },
  );

  test('is not one in which two paths of the user clash', async () => {
    class Clashing extends FilesPipeline {
      filePath = ({ url }) => url.slice('data:,'.length);
    }
    const startRequests = () => [{ fileUrls: ['data:,a'] }, { fileUrls: ['data:,a/b'] }];
    const settings = { ITEM_PIPELINES: [Clashing], FILES_STORE: folder(), CONCURRENT_ITEMS: 1 };
    const { items } = await run({ startRequests }, settings);
    expect(items.map(({ files }) => files.length)).toEqual([1, 0]);
  });
});
