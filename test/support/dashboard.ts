import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';

const executablePath = ['chromium', 'chromium-browser', 'google-chrome']
  .flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)))
  .find((path) => existsSync(path));

export const hasChromium = executablePath !== undefined;

if (!hasChromium) {
  const advice = 'Install it with `sudo apt-get install chromium`.';
  if (process.env.REQUIRE_ALL) throw new Error(`There is no Chromium, and REQUIRE_ALL allows no skip. ${advice}`);
  console.warn(`There is no Chromium, so the dashboard's test is skipped. ${advice}`);
}

/** Opens a page in a browser that ends with the test. `requested` and `thrown` gather what it fetched and threw. */
export async function openDashboard(url, options = {}) {
  const args = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
  const browser = await chromium.launch({ executablePath, args: [...args, '--disable-sync', '--no-first-run'] });
  onTestFinished(() => browser.close());
  const [page, requested, thrown] = [await browser.newPage(options), [], []];
  page.on('request', (request) => requested.push(request.url()));
  page.on('pageerror', ({ message }) => thrown.push(message));
  page.on('console', (line) => /Security Policy|Trusted/.test(line.text()) && thrown.push(line.text()));
  await page.goto(url);
  return { page, requested, thrown };
}
