import { IgnoreRequest, Request, Response } from 'tscrapy';
import { expect, test } from 'vitest';
import { download } from '../support/crawling.js';
import { freePort, site } from '../support/site.js';

const using = (...middlewares) => ({ DOWNLOADER_MIDDLEWARES: middlewares, ROBOTSTXT_OBEY: false });

test('requests pass the middlewares in order, and responses in reverse', async () => {
  const calls = [];
  const noting = (name) => ({
    processRequest: async () => void calls.push(`>${name}`),
    processResponse: (_, response) => {
      calls.push(`<${name}`);
      return response;
    },
  });
  await download('data:,', using([noting('b'), 20], [noting('a'), 10]));
  expect(calls.join(' ')).toBe('>a >b <b <a');
});

test('processRequest can answer, replace or drop a request', async () => {
  const { url, paths } = await site({ '*': 'net' });
  const processRequest = (request) => {
    if (request.url.endsWith('drop')) throw new IgnoreRequest();
    if (request.url.endsWith('cached')) return new Response(request.url, { body: 'cache' });
    if (request.url.endsWith('old')) return request.replace({ url: `${url}/new` });
  };
  const requests = ['drop', 'cached', 'old'].map((path) => new Request(`${url}/${path}`));
  const { responses, drops, failures } = await download(requests, using({ processRequest }));
  expect(responses.map(({ text }) => text)).toEqual(['cache', 'net']);
  expect([paths(), drops, failures]).toEqual([['/new'], [['/drop', 'ignored']], []]);
});

test('processException sees errors of the download and of other middlewares', async () => {
  const rescue = {
    processException: (request, error) => new Response(request.url, { body: error.code ?? error.message }),
  };
  const refused = await download(`http://127.0.0.1:${await freePort()}/`, using(rescue));
  const thrown = await download('data:,', using(rescue, { processResponse: () => Promise.reject(new Error('boom')) }));
  expect([refused.response.text, thrown.response.text]).toEqual(['ECONNREFUSED', 'boom']);
});

test.each([
  [{ processResponse() {} }, 'processResponse returned undefined'],
  [{ processRequest: (request) => request }, 'Return nothing to let it go on'],
])('a wrong result names the hook and reaches the errback: %$', async (middleware, message) => {
  const { failure, status } = await download('data:,', using(middleware));
  expect([failure.message, status.errors]).toEqual([expect.stringContaining(message), 1]);
});
