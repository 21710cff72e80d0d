import { Options } from 'got';
import { expect, test, vi } from 'vitest';
import { ROOT } from '../support/command.js';
import { download, read } from '../support/crawling.js';
import { site } from '../support/site.js';

test("got is pinned to the version whose undocumented method tscrapy replaces, and builds no request's options", async () => {
  const { dependencies } = JSON.parse(read(ROOT, 'package.json'));
  expect(dependencies.got).toBe(JSON.parse(read(ROOT, 'node_modules/got/package.json')).version);

  const buildOptions = vi.spyOn(Options.prototype, 'createNativeRequestOptions');
  const { response } = await download((await site({ '/': 'page' })).url, { HTTP_CLIENT: 'got' });
  expect([response.text, buildOptions.mock.calls]).toEqual(['page', []]);
});
