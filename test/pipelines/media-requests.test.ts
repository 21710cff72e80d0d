import { hash } from 'node:crypto';
import { join } from 'node:path';
import sharp from 'sharp';
import { FilesPipeline, Headers, ImagesPipeline, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { contentDispositionFileName } from '../../src/http/headers/content-disposition.js';
import { folder, range, read, run } from '../support/crawling.js';
import { redirectTo, reply, site } from '../support/site.js';

const storing = (Pipeline = FilesPipeline) => ({ ITEM_PIPELINES: [Pipeline], FILES_STORE: folder() });

describe("a file's request", () => {
  /** Each page sets a cookie with its own name, and each file holds the headers that it was asked for with. */
  async function echoingSite(pageHeaders = {}) {
    const { url } = await site({
      '*': (request, response) => {
        const { path, headers } = request;
        if (path.endsWith('.pdf')) return JSON.stringify({ referer: headers.referer, cookie: headers.cookie });
        return reply(200, 'page', { 'Set-Cookie': `user=${path.slice(1)}`, ...pageHeaders })(request, response);
      },
    });
    const spider = (count) => ({
      startRequests: () => range(count).map((n) => new Request(`${url}/${n}`, { meta: { cookiejar: n } })),
      parse: (response) => ({ fileUrls: [`${response.url}.pdf`] }),
    });
    return { url, spider };
  }

  const sentFor = (items, { FILES_STORE }) =>
    Object.fromEntries(items.map(({ files: [file] }) => [file.url, JSON.parse(read(FILES_STORE, file.path))]));

  const expectedFor = (url, count) =>
    Object.fromEntries(range(count).map((n) => [`${url}/${n}.pdf`, { referer: `${url}/${n}`, cookie: `user=${n}` }]));

  test('has the Referer and the cookies of its own page, under load', async () => {
    const { url, spider } = await echoingSite();
    const settings = { ...storing(), CONCURRENT_REQUESTS: 4 };
    const { items } = await run(spider(40), settings);
    expect(sentFor(items, settings)).toEqual(expectedFor(url, 40));
  });

  test.each([
    ['the page forbids it', { 'Referrer-Policy': 'no-referrer' }, {}],
    ['REFERRER_POLICY forbids it', {}, { REFERRER_POLICY: 'no-referrer' }],
    ['REFERER_ENABLED is off', {}, { REFERER_ENABLED: false }],
  ])('has no Referer if %s', async (_, pageHeaders, more) => {
    const { spider } = await echoingSite(pageHeaders);
    const settings = { ...storing(), ...more };
    const { items } = await run(spider(1), settings);
    expect(Object.values(sentFor(items, settings))).toEqual([{ cookie: 'user=0' }]);
  });

  test('keeps the Referer and the jar that it names itself', async () => {
    const { spider } = await echoingSite();
    class Own extends FilesPipeline {
      getMediaRequests = ({ fileUrls }) => [
        new Request(fileUrls[0], { headers: { Referer: 'http://own.test/' }, meta: { cookiejar: 'other' } }),
      ];
    }
    const settings = storing(Own);
    const { items } = await run(spider(1), settings);
    expect(Object.values(sentFor(items, settings))).toEqual([{ referer: 'http://own.test/' }]);
  });

  test('is the same for an item that is retried in a later run', async () => {
    const { url, spider } = await echoingSite();
    let isAway = true;
    const database = { processItem: (item) => (isAway ? Promise.reject(new Error('away')) : item) };
    const settings = {
      ...storing(),
      ITEM_PIPELINES: [
        [database, 1],
        [FilesPipeline, 2],
      ],
      JOBDIR: folder(),
    };
    await run(spider(3), settings);
    isAway = false;
    const { items } = await run(spider(3), { ...settings, RETRY_FAILED: true });
    expect(sentFor(items, settings)).toEqual(expectedFor(url, 3));
  });

  test('is the same for an item that a limit has held back for the next run', async () => {
    const { url, spider } = await echoingSite();
    const settings = { ...storing(), JOBDIR: folder() };
    const twice = { ...spider(1), parse: (response) => range(2).map(() => spider(1).parse(response)) };
    await run(twice, { ...settings, CLOSESPIDER_ITEMCOUNT: 1 });
    const { items } = await run(twice, { ...settings, FILES_EXPIRES: 0 });
    expect(sentFor(items, settings)).toEqual(expectedFor(url, 1));
  });

  test.each([403, 404])("is sent though another page's request for the file gets a %i meanwhile", async (status) => {
    let sawMember;
    const memberIsThere = new Promise((resolve) => (sawMember = resolve));
    let sawFile;
    const fileIsAskedFor = new Promise((resolve) => (sawFile = resolve));
    const { url } = await site({
      '/guest': 'page',
      '/member': () => fileIsAskedFor.then(() => 'page'),
      '/a.pdf': async (request, response) => {
        sawFile();
        await memberIsThere;
        return request.headers.referer.endsWith('/member') ? 'PDF' : reply(status)(request, response);
      },
    });
    const parse = ({ address }) => {
      if (address.pathname === '/member') sawMember();
      return { page: address.pathname, fileUrls: [`${url}/a.pdf`] };
    };
    const { items } = await run({ startUrls: [`${url}/guest`, `${url}/member`], parse }, storing());
    expect(Object.fromEntries(items.map(({ page, files }) => [page, files.length]))).toEqual({
      '/guest': 0,
      '/member': 1,
    });
  });
});

describe("a file's response", () => {
  test('counts with any 2xx status, if it is the whole file', async () => {
    const pages = {
      '/201': reply(201, 'abc'),
      '/203': reply(203, 'abc'),
      '/whole': reply(206, 'abc', { 'Content-Range': 'bytes 0-2/3' }),
      '/start': reply(206, 'abc', { 'Content-Range': 'bytes 0-2/10' }),
      '/end': reply(206, 'abc', { 'Content-Range': 'bytes 7-9/10' }),
      '/unknown': reply(206, 'abc'),
      '/204': reply(204),
    };
    const { url } = await site(pages);
    const fileUrls = Object.keys(pages).map((path) => url + path);
    const { items, warnings } = await run({ startRequests: () => ({ fileUrls }) }, storing());
    expect(items[0].files.map((file) => file.url)).toEqual(fileUrls.slice(0, 3));
    expect(warnings.filter((warning) => warning.includes('only a part of it'))).toHaveLength(3);
  });

  const named = (name) =>
    reply(200, 'PDF', {
      'Content-Type': 'Application/PDF; q=1',
      'Content-Disposition': `attachment; filename="${name}"`,
    });

  test('gives its name and type to the result and the storage, and leaves the path as it is', async () => {
    const { url } = await site({ '/get': redirectTo('/real'), '/real': named('Report.pdf') });
    const types = [];
    const far = { store: (_file, _uri, { contentType }) => types.push(contentType) };
    const settings = { ...storing(), FILES_STORE: 'far://store', FEED_STORAGES: { far } };
    const { items } = await run({ startRequests: () => ({ fileUrls: [`${url}/get`] }) }, settings);
    const path = `full/${hash('sha1', `${url}/get`)}`;
    expect(items[0].files).toMatchObject([{ path, fileName: 'Report.pdf', contentType: 'application/pdf' }]);
    expect(types).toEqual(['application/pdf']);
  });

  test('lets a hook choose the path for each item, inside the store', async () => {
    const { url } = await site({ '/get': named('../../Report.pdf') });
    class Named extends FilesPipeline {
      pathFromResponse({ fileName, response }, { shelf }) {
        return `${shelf}/${response.status}-${fileName}`;
      }
    }
    const settings = storing(Named);
    const startRequests = () => ['a', 'b', '..'].map((shelf) => ({ shelf, fileUrls: [`${url}/get`] }));
    const { items } = await run({ startRequests }, settings);
    const paths = items.flatMap(({ files }) => files.map(({ path }) => path)).sort();
    expect(paths).toEqual(['a/200-Report.pdf', 'b/200-Report.pdf']);
    expect(paths.map((path) => read(settings.FILES_STORE, path))).toEqual(['PDF', 'PDF']);
  });

  test.each([
    ['attachment; filename=a b.pdf; size=3', 'a b.pdf'],
    ['filename="a;b \\"c\\".pdf"', 'a;b _c_.pdf'],
    ['inline; FileName = "a.pdf', 'a.pdf'],
    ["attachment; filename=a.pdf; filename*=UTF-8''%E2%82%AC%20rates.pdf", '€ rates.pdf'],
    ["attachment; filename*=iso-8859-1'en'caf%E9.pdf", 'café.pdf'],
    ['attachment; filename="cafÃ©.pdf"', 'café.pdf'],
    ['attachment; filename="caf%C3%A9 100%.pdf"', 'café 100%.pdf'],
    ['attachment; filename="C:\\reports\\a.pdf"', 'a.pdf'],
    ['attachment; name="x; filename=no"; filename=..%2F..%2Fa.pdf', 'a.pdf'],
    ["attachment; filename*=Shift_JIS''%93%FA%96%7B.pdf", '日本.pdf'],
    ['attachment; filename="=?UTF-8?B?Y2Fmw6k=?= =?iso-8859-1?q?_cr=E8me.pdf?="', 'café crème.pdf'],
    ['attachment; filename="=?UTF-8?Q?..=2Fa.pdf?="', 'a.pdf'],
    ['attachment; filename=".."', undefined],
    ['attachment', undefined],
  ])('with %s names %s', (header, name) => {
    expect(contentDispositionFileName(new Headers({ 'Content-Disposition': header }))).toBe(name);
  });
});

test('ImagesPipeline takes the flawed JPEGs that browsers show, and makes their thumbnails', async () => {
  const noise = { type: 'gaussian', mean: 128, sigma: 30 };
  const create = { width: 200, height: 100, channels: 3, background: 'red', noise };
  const good = await sharp({ create }).jpeg().toBuffer();
  const progressive = await sharp({ create }).jpeg({ progressive: true }).toBuffer();
  const scan = good.indexOf(Buffer.from([0xff, 0xda]));
  const wrongScanHeader = Buffer.from(good);
  wrongScanHeader[scan + good.readUInt16BE(scan + 2)] = 0;
  const flawed = [
    wrongScanHeader,
    good.subarray(0, -2),
    good.subarray(0, -500),
    progressive.subarray(0, -2),
    Buffer.concat([good.subarray(0, scan), Buffer.from([1, 2, 3]), good.subarray(scan)]),
    Buffer.concat([good.subarray(0, -2), Buffer.from([1, 2, 3]), good.subarray(-2), Buffer.from('more')]),
  ];
  const bodies = [...flawed, good.subarray(0, scan)];
  const { url } = await site(Object.fromEntries(bodies.map((body, index) => [`/${index}`, reply(200, body)])));
  const imageUrls = bodies.map((_, index) => `${url}/${index}`);
  const settings = { ITEM_PIPELINES: [ImagesPipeline], IMAGES_STORE: folder(), IMAGES_THUMBS: { small: [50, 50] } };
  const { items } = await run({ startRequests: () => ({ imageUrls }) }, settings);
  expect(items[0].images.map(({ checksum }) => checksum)).toEqual(flawed.map((body) => hash('md5', body)));
  for (const { path } of items[0].images) {
    const thumbnail = sharp(join(settings.IMAGES_STORE, path.replace('full', 'thumbs/small')));
    expect(await thumbnail.metadata()).toMatchObject({ width: 50, height: 25 });
  }
});
