import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hasChromium } from '../../support/chromium.js';
import { openDashboard } from '../../support/dashboard.js';
import { faultyShop, heldShop, serve } from '../../support/service.js';
import { setting, shopProject } from '../../support/shop.js';

const MARKUP = '<img id=injected src=x>';

test.skipIf(!hasChromium)(
  'the dashboard runs, shows, pauses and stops a job by keyboard, and shows text as text',
  async () => {
    const members = `async *startRequests() {
    yield { title: '${MARKUP}' };
    this.logger.error('Failed on ${MARKUP}');
    yield* this.startUrlRequests();
  }`;
    const root = shopProject('Spider', members);
    const shop = await heldShop(5000, 3);
    writeFileSync(join(root, 'sites.csv'), `name,spider,schedule\n${MARKUP},shop,0 0 29 2 *\nOther,shop,\n`);
    const service = await serve(root, ['--in-process', '--sites', 'sites.csv', '--token', 'open-sesame']);
    const httpCredentials = { username: 'me', password: 'open-sesame' };
    const { page, requested, thrown } = await openDashboard(service.url, { httpCredentials });
    const card = (title) => page.locator('section', { has: page.getByRole('heading', { name: title }) });
    const shows = (place, text) => place.getByText(text).first().waitFor();
    const focused = () => page.locator(':focus').textContent();

    await shows(card('Running'), 'No job is running.');
    for (let stop = 0; stop < 4; stop++) await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    await page.getByLabel('Arguments').fill(`startUrls=${shop.url}/0`);
    await page.getByLabel('Settings').fill('JOBDIR=x');
    await page.getByLabel('Priority').press('Enter');
    await shows(page.getByRole('dialog'), 'A caller cannot set JOBDIR');
    await page.getByLabel('Settings').fill('');
    await page.getByLabel('Priority').press('Enter');

    await shows(card('Status codes'), '200');
    await shows(card('Hosts'), '127.0.0.1');
    for (const title of ['Errors', 'Latest items', 'Log']) await shows(card(title), MARKUP);
    await page.getByRole('img', { name: 'Items over time, now 4' }).locator('polyline').waitFor({ state: 'attached' });
    expect(await page.locator('#injected').count()).toBe(0);

    await page.keyboard.press('Tab');
    expect(await focused()).toBe('Pause');
    await page.keyboard.press('Enter');
    await shows(page.locator('.badge'), 'paused');
    expect(await focused()).toBe('Resume');
    shop.release();
    await page.keyboard.press('Tab');
    await page.keyboard.press('Space');
    await shows(page.locator('.badge'), 'cancelled');

    await page.getByRole('link', { name: 'Schedules' }).press('Enter');
    await shows(card('Sites'), MARKUP);
    await page.getByLabel('Filter by name').pressSequentially('oth');
    await card('Sites').getByText(MARKUP).waitFor({ state: 'detached' });
    await page.getByRole('button', { name: 'Run Other' }).press('Enter');
    await page.getByRole('heading', { name: 'Other' }).waitFor();
    await page.getByRole('link', { name: 'Jobs' }).press('Enter');
    await shows(card('Finished'), 'Other');

    await service.kill();
    await shows(page.getByRole('alert'), 'The service does not answer.');
    expect(requested.filter((url) => !url.startsWith(`${service.url}/`))).toEqual([]);
    expect(thrown).toEqual([]);
  },
);

test.skipIf(!hasChromium)(
  'the dashboard shows failures and an incomplete job, retries it and runs it again',
  async () => {
    const shop = await faultyShop(30, (n) => {
      if (shop.requests.length > 10) return 403;
      return n === 0 || shop.requests.length > 3 ? 200 : 500;
    });
    const flags = setting({ HOST_OUTAGE_TIMEOUT: 0.2, HOST_OUTAGE_THRESHOLD: 4, CONCURRENT_REQUESTS: 1 });
    const service = await serve(shopProject(), ['--in-process', ...flags]);
    const id = await service.submit(shop.job);
    const { page, thrown } = await openDashboard(service.url);
    const shows = (place, text) => place.getByText(text).first().waitFor();

    const row = page.getByRole('row', { name: id });
    await shows(row, 'incomplete');
    await shows(row, 'HTTP 500');
    await row.getByRole('button', { name: 'Retry failed' }).waitFor();
    await row.getByRole('link').click();
    const failures = page.locator('section', { has: page.getByRole('heading', { name: 'Failures' }) });
    await shows(page, 'This job is incomplete: it gave up on a host');
    await shows(failures, '2 failed requests · 2 kept for a retry');
    await shows(failures.getByRole('row', { name: 'HTTP 500' }), shop.url);

    shop.statusOf = () => 200;
    await page.getByRole('button', { name: 'Retry failed' }).press('Enter');
    await shows(page.locator('.badge'), 'success');
    await failures.waitFor({ state: 'detached' });
    expect(await page.getByRole('button', { name: 'Retry failed' }).count()).toBe(0);

    await page.getByRole('button', { name: 'Run again' }).press('Enter');
    await page.waitForURL((url) => !url.hash.includes(id));
    await shows(page.locator('.badge'), 'success');
    expect(await service.get('/api/jobs')).toMatchObject([{ items: 30 }, { id, items: 30 }]);
    expect(thrown).toEqual([]);
  },
);
