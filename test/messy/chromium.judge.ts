import { chromium } from 'playwright-core';
import { afterAll, expect, test } from 'vitest';
import { rawSite } from '../support/raw-site.js';
import encodings from './encodings.js';
import markup from './markup.js';
import navigation from './navigation.js';
import wire from './wire.js';

const cases = [...encodings, ...wire, ...navigation, ...markup];

// `npm run judge` asks Chromium whether the cases expect the right thing. It tests the cases, and not tscrapy.
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium' });
afterAll(() => browser.close());

async function read(page, go) {
  const failure = await go().then(() => '', String);
  if (/net::ERR_/.test(failure)) return [];
  if (/refresh/i.test(expect.getState().currentTestName))
    await page.waitForURL(/\/\/[^/]+\/./, { timeout: 1500 }).catch(() => 'It stays.');
  const { value, links, hasForm } = await page.evaluate(`({
    value: document.querySelector('#v')?.firstChild.data,
    links: [...document.links].map(({ href }) => href).filter((href) => href.startsWith('http://127.0.0.1')),
    hasForm: document.querySelector('form[action]') !== null,
  })`);
  const found = value === undefined ? [] : [value];
  if (hasForm)
    found.push(
      ...(await read(page, () => Promise.all([page.waitForURL(/\/f/), page.evaluate('document.forms[0].submit()')]))),
    );
  for (const link of new Set(links)) found.push(...(await read(page, () => page.goto(link))));
  return found;
}

test.for(cases.filter(({ beyond }) => !beyond).map((kind) => [kind.name, kind]))(
  '%s',
  async ([, { routes, found }]) => {
    const { url } = await rawSite(routes);
    const page = await browser.newPage();
    const values = await read(page, () => page.goto(url, { timeout: 3000 })).finally(() => page.close());
    expect(values.sort()).toEqual(found);
  },
);
