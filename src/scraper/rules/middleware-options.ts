import type { CrawlerContext } from '../../api/context.js';
import { checkOptions } from '../../base/options.js';

/** Whether a constructor's argument is the crawler, and not an object of options. */
export function isCrawler(value: unknown): value is CrawlerContext {
  return typeof value === 'object' && value !== null && 'signals' in value && 'settings' in value;
}

/**
 * Returns the options that a middleware's constructor has received, and throws if one is unknown. When the settings
 * list the class and not an instance, tscrapy passes the crawler to the constructor, and there are no options.
 */
export function readOptions<T extends object>(
  className: string,
  options: T | CrawlerContext,
  optionNames: readonly string[],
): Partial<T> {
  if (isCrawler(options)) return {};
  checkOptions(className, options, new Set(optionNames));
  return options;
}
