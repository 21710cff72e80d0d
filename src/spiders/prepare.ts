import { anything, convertLike, listOf, positive, refuse } from '../api/settings/kinds.js';
import { describeValue, TscrapyError, UsageError } from '../base/errors/errors.js';
import { toList } from '../base/options.js';
import { closestName } from '../base/text/spelling.js';
import { splitUrls } from '../base/text/url-list.js';
import { CrawlSpider } from './crawl-spider.js';
import { Rule } from './rule.js';
import { checkSpelling, Spider, type SpiderClass } from './spider.js';

const MEMBERS =
  'startUrls allowedDomains customSettings handleHttpstatusList startRequests parseStartUrl httpUser httpPass';
const RESERVED = new Set(['crawler', 'settings', 'stats', 'logger', '__proto__']);
/** The fields of the built-in spiders that list URLs, in which a comma need not be a separator. */
const URL_LISTS = new Set(['startUrls', 'sitemapUrls', 'urls', 'sitemaps']);

export const isSpiderClass = (value: unknown): value is SpiderClass =>
  typeof value === 'function' && value.prototype instanceof Spider;

/** Builds a spider, sets its arguments and checks its fields. Warns of arguments that look misspelt. */
export function prepareSpider(
  source: SpiderClass | Spider,
  args: Readonly<Record<string, unknown>>,
  warn: (message: string) => void,
): Spider {
  const spider: unknown = isSpiderClass(source) ? new source() : source;
  if (!(spider instanceof Spider)) {
    throw new UsageError(`A crawl needs a class that extends Spider, not ${describeValue(source)}.`);
  }
  spider.name ||= spider.constructor.name;
  checkMembers(spider);
  for (const [name, value] of Object.entries(args)) {
    const what = `The argument ${name} of spider "${spider.name}"`;
    const example: unknown = RESERVED.has(name) || Reflect.get(spider, name);
    if (RESERVED.has(name) || typeof example === 'function') {
      throw new UsageError(`${what} is not a field that can be set.`);
    }
    const closest = name in spider ? undefined : closestName(name, Object.keys(spider));
    if (closest) warn(`${what} is not one of its fields. Did you mean ${closest}?`);
    const isUrlList = URL_LISTS.has(name) && Array.isArray(example) && typeof value === 'string';
    const converted = isUrlList ? listOf(anything, splitUrls)(value, what) : convertLike(example, value, what);
    Object.assign(spider, { [name]: converted });
  }
  for (const list of ['startUrls', 'allowedDomains', 'middlewares'] as const) {
    if (!Array.isArray(spider[list])) refuse(`The ${list} of spider "${spider.name}"`, 'a list', spider[list]);
  }
  const rules = toList<unknown>(Reflect.get(spider, 'rules'));
  if (!(spider instanceof CrawlSpider) && rules.some((rule) => rule instanceof Rule)) {
    warn(`Spider "${spider.name}" has rules, which only a CrawlSpider follows.`);
  }
  spider.handleHttpstatusList = listOf(positive)(spider.handleHttpstatusList, 'handleHttpstatusList');
  return spider;
}

function checkMembers(spider: Spider): void {
  const names = MEMBERS.split(' ');
  checkSpelling(spider, names);
  const misplaced = names.find((name) => name in spider.constructor);
  if (misplaced) throw new TscrapyError(`Spider "${spider.name}" has a static ${misplaced}. Remove the word "static".`);
}
