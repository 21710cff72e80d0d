// Here 127.0.0.2 counts as private and 127.0.0.1 as public. Both have pages, and all pages name a private file.
import PQueue from 'p-queue';
import { FilesPipeline, Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { folder, range, run } from '../support/crawling.js';
import { site } from '../support/site.js';

const slowly = (text) => () => new Promise((resolve) => setTimeout(resolve, 5, text));

/** Crawls more public and private pages than any queue runs at once, and returns whose files the private site was asked for. */
async function askedOnBehalfOf(parse, settings = {}) {
  const inner = await site({ '*': slowly('private') }, { host: '127.0.0.2' });
  const outer = await site({ '*': slowly('public') });
  const fileOf = (page) => `${inner.url}/file/${page.text}${page.address.pathname}`;
  const spider = {
    startUrls: range(40).flatMap((n) => [`${inner.url}/${n}`, `${outer.url}/${n}`]),
    parse(page) {
      return parse(page, fileOf(page), this.crawler.engine);
    },
  };
  await run(spider, { PRIVATE_ADDRESS_RANGES: ['127.0.0.2/32'], CONCURRENT_REQUESTS: 4, ...settings });
  const count = (kind) => inner.paths().filter((path) => path.startsWith(`/file/${kind}`)).length;
  return { private: count('private'), public: count('public') };
}

const ONLY_PRIVATE = { private: 40, public: 0 };
const itemWithFile = (_, file) => ({ fileUrls: [file] });

test("FilesPipeline's downloads keep the guard of their own page", async () => {
  const settings = { ITEM_PIPELINES: [FilesPipeline], FILES_STORE: folder() };
  expect(await askedOnBehalfOf(itemWithFile, settings)).toEqual(ONLY_PRIVATE);
});

test('so do those of a subclass whose own queue loses the async context', async () => {
  class Queued extends FilesPipeline {
    ownQueue = new PQueue({ concurrency: 1 });
    processItem(item) {
      return this.ownQueue.add(() => super.processItem(item));
    }
  }
  const settings = { ITEM_PIPELINES: [Queued], FILES_STORE: folder() };
  expect(await askedOnBehalfOf(itemWithFile, settings)).toEqual(ONLY_PRIVATE);
});

test("a callback's download through such a queue has the guard of its `parent`", async () => {
  const queue = new PQueue({ concurrency: 1 });
  const parse = async (page, file, engine) => {
    await Promise.allSettled([queue.add(() => engine.download(new Request(file), { parent: page }))]);
  };
  expect(await askedOnBehalfOf(parse)).toEqual(ONLY_PRIVATE);
});

test('a request from `follow` carries the guard itself', async () => {
  const queue = new PQueue({ concurrency: 1 });
  const parse = async (page, file, engine) => {
    await Promise.allSettled([queue.add(() => engine.download(page.follow(file)))]);
  };
  expect((await askedOnBehalfOf(parse)).public).toBe(0);
});

test('a download keeps the guard of a page that has ended meanwhile', async () => {
  const late = [];
  const parse = (_page, file, engine) => {
    const settled = new Promise((resolve) => engine.currentSettle().after(resolve));
    late.push(Promise.allSettled([settled.then(() => engine.download(new Request(file)))]));
  };
  expect(await askedOnBehalfOf(parse)).toEqual(ONLY_PRIVATE);
  await Promise.all(late);
});
