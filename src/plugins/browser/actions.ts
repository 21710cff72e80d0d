/*
 * Performs the `actions` of a request's render options, such as clicks and scrolling, on a page in the browser.
 */
import type { Locator, Page } from 'playwright-core';
import type { RenderAction } from '../../api/settings/browser-settings.js';
import { sleep } from '../../base/async/abortable.js';

/** The page that an action is performed on, and what the action needs from the rendering. */
interface ActionContext {
  readonly page: Page;
  readonly signal: AbortSignal;
  /** Collects the result of each `evaluate` action. */
  readonly evaluated: unknown[];
  /** Waits until the page has stopped making requests. */
  readonly waitUntilQuiet: () => Promise<unknown>;
}

/** Performs one action, and resolves when it is done. */
export async function performAction(action: RenderAction, context: ActionContext): Promise<unknown> {
  const { page } = context;
  if ('click' in action) return locateFirst(page, action.click).click();
  if ('hover' in action) return locateFirst(page, action.hover).hover();
  if ('fill' in action) return locateFirst(page, action.fill).fill(action.value);
  if ('select' in action) return locateFirst(page, action.select).selectOption(action.value);
  if ('press' in action) return locateFirst(page, action.press).press(action.key);
  if ('waitFor' in action) return locateFirst(page, action.waitFor).waitFor({ state: 'attached' });
  if ('wait' in action) return sleep(action.wait * 1000, context.signal);
  if ('scroll' in action) return scrollToEnd(action.scroll, context);
  // The only remaining kind of action is `evaluate`.
  const value: unknown = await page.evaluate(action.evaluate);
  context.evaluated.push(value);
  return undefined;
}

/** Describes an action for a message. It leaves out the text that the action types, which may be a password. */
export function describeAction(action: RenderAction): string {
  const [verb, subject] = Object.entries<unknown>(action).find(([field]) => field !== 'value' && field !== 'key')!;
  return verb === 'evaluate' ? verb : `${verb} ${JSON.stringify(subject)}`;
}

/**
 * Returns the first element that a CSS or XPath selector matches. XPath gets a prefix, because Playwright recognizes it
 * only by a leading `//`, and not when it starts with `/`, `./` or `(./`.
 */
function locateFirst(page: Page, selector: string): Locator {
  const isXpath = /^\(*\.?\//.test(selector);
  return page.locator(isXpath ? `xpath=${selector}` : selector).first();
}

/** Scrolls to the end of the page, and repeats that for as long as the page grows, up to `maxTimes`. */
async function scrollToEnd(maxTimes: number, { page, waitUntilQuiet }: ActionContext): Promise<void> {
  const measureHeight = (): Promise<number> => page.evaluate('document.scrollingElement.scrollHeight');
  for (let count = 0; count < maxTimes; count++) {
    const heightBefore = await measureHeight();
    await page.evaluate(`scrollTo({ top: ${heightBefore}, behavior: 'instant' })`);
    // The page gets the scroll event with the next frame, and its observers run just after that, so this waits for two
    // frames.
    await page.evaluate('new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))');
    await waitUntilQuiet();
    if ((await measureHeight()) === heightBefore) return;
  }
}
