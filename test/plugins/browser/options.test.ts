import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { tscrapy } from '../../support/command.js';
import { download, folder, prepare } from '../../support/crawling.js';
import { site } from '../../support/site.js';

test.each([
  ['yes', 'meta.render must be true, false or an object of options, not "yes".'],
  [{ waitfor: 'p' }, 'meta.render has no option "waitfor". Did you mean waitFor?'],
  [{ waitFor: 500 }, 'meta.render.waitFor must be a CSS or XPath selector, not 500.'],
  [
    { actions: [() => {}] },
    "meta.render.actions[0] must be an object such as { click: '#more' }, not an anonymous function.",
  ],
  [{ actions: [{ clic: 'a' }] }, 'Did you mean click?'],
  [{ actions: [{ click: 'a', wait: 1 }] }, 'has both click and wait. Make them two actions.'],
  [{ actions: [{ fill: 'a' }] }, 'meta.render.actions[0].value is missing.'],
  [{ actions: [{ fill: 'a', value: 1234 }] }, 'meta.render.actions[0].value must be text.'],
  [{ screenshot: 'page.png' }, 'meta.render.screenshot must be true, false or an object of options'],
])('a meta.render of %j is refused before any download', async (render, message) => {
  const web = await site();
  const { failure } = await download([new Request(web.url, { meta: { render } })]);
  expect([failure.message, web.requests]).toEqual([expect.stringContaining(message), []]);
});

test('RENDER takes JSON, and a wrong one stops the start', () => {
  expect(prepare({}, { RENDER: '{"waitFor":"p"}' }).crawler.settings.get('RENDER')).toEqual({ waitFor: 'p' });
  expect(() => prepare({}, { RENDER: { skip: ['images'] } })).toThrow('skip[0] must be one of image, font');
});

test('a browser that is missing or does not start fails the crawl, and says why', async () => {
  const web = await site({ '/': '<p>' });
  const broken = join(folder({ broken: '#!/bin/sh\necho "libnss3.so is missing" >&2\nexit 1' }), 'broken');
  chmodSync(broken, 0o755);
  const withBrowser = (BROWSER_EXECUTABLE) => download(web.url, { RENDER: true, BROWSER_EXECUTABLE });
  await expect(withBrowser('no-such-browser')).rejects.toThrow(
    'BROWSER_EXECUTABLE is "no-such-browser", which is no program',
  );
  await expect(withBrowser(broken)).rejects.toThrow(`${broken} did not start: libnss3.so is missing.`);
});

test('tscrapy fetch obeys RENDER', async () => {
  const web = await site({ '/': '<p>' });
  const result = await tscrapy(folder(), 'fetch', web.url, '-s', 'RENDER=true', '-s', 'BROWSER_EXECUTABLE=absent');
  expect(result).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('"absent", which is no program'),
  });
});
