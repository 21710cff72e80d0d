import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { findChromium } from './chromium.js';

/** Opens a page in a browser that ends with the test. `requested` and `thrown` gather what it fetched and threw. */
export async function openDashboard(url, options = {}) {
  const args = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: [...args, '--disable-sync', '--no-first-run'],
  });
  onTestFinished(() => browser.close());
  const page = await browser.newPage(options);
  const requested = [];
  const thrown = [];
  page.on('request', (request) => requested.push(request.url()));
  page.on('pageerror', ({ message }) => thrown.push(message));
  page.on('console', (line) => /Security Policy|Trusted/.test(line.text()) && thrown.push(line.text()));
  await page.goto(url);
  return { page, requested, thrown };
}
