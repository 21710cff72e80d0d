import type { Locator, Page } from 'playwright-core';
import type { RenderAction } from '../../api/settings/browser-settings.js';
import { sleep } from '../../base/async/abortable.js';

/** What actions work with. */
interface Stage {
  readonly page: Page;
  readonly signal: AbortSignal;
  /** Takes the values of `evaluate`. */
  readonly evaluated: unknown[];
  /** Waits for the page's requests to end. */
  readonly quiet: () => Promise<unknown>;
}

export async function perform(action: RenderAction, stage: Stage): Promise<unknown> {
  const { page } = stage;
  if ('click' in action) return locate(page, action.click).click();
  if ('hover' in action) return locate(page, action.hover).hover();
  if ('fill' in action) return locate(page, action.fill).fill(action.value);
  if ('select' in action) return locate(page, action.select).selectOption(action.value);
  if ('press' in action) return locate(page, action.press).press(action.key);
  if ('waitFor' in action) return locate(page, action.waitFor).waitFor({ state: 'attached' });
  if ('wait' in action) return sleep(action.wait * 1000, stage.signal);
  if ('scroll' in action) return scroll(action.scroll, stage);
  return stage.evaluated.push(await page.evaluate(action.evaluate));
}

/** Names an action for a message, without what it types, which may be a password. */
export function describeAction(action: RenderAction): string {
  const [verb, subject] = Object.entries<unknown>(action).find(([field]) => field !== 'value' && field !== 'key')!;
  return verb === 'evaluate' ? verb : `${verb} ${JSON.stringify(subject)}`;
}

/** Playwright takes a selector for XPath only if it begins with two slashes. */
function locate(page: Page, selector: string): Locator {
  return page.locator(/^\(*\.?\//.test(selector) ? `xpath=${selector}` : selector).first();
}

async function scroll(times: number, { page, quiet }: Stage): Promise<void> {
  const height = (): Promise<number> => page.evaluate('document.scrollingElement.scrollHeight');
  for (let done = 0; done < times; done++) {
    const before = await height();
    await page.evaluate(`scrollTo({ top: ${before}, behavior: 'instant' })`);
    // The page hears of it with the next frame, and its observers just after that.
    await page.evaluate('new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))');
    await quiet();
    if ((await height()) === before) return;
  }
}
