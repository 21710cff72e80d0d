import { anyValue, convertLike, listOf, positiveInteger, throwInvalidValue } from '../api/settings/parsers.js';
import { describeValue, TscrapyError, UsageError } from '../base/errors/errors.js';
import { toList } from '../base/options.js';
import { closestName } from '../base/text/spelling.js';
import { splitUrls } from '../base/text/url-list.js';
import { CrawlSpider } from './crawl-spider.js';
import { Rule } from './rule.js';
import { checkSpelling, Spider, type SpiderClass } from './spider.js';

/** The members that users coming from Scrapy are likely to write in snake_case, or as static. */
const CHECKED_MEMBERS =
  'startUrls allowedDomains customSettings handleHttpstatusList startRequests parseStartUrl httpUser httpPass';
/** The names that an argument must not set. */
const RESERVED_NAMES = new Set(['crawler', 'settings', 'stats', 'logger', '__proto__']);
/**
 * The fields of the built-in spiders that list URLs. An argument for one is split by `splitUrls`, because a comma in it
 * may be part of a URL.
 */
const URL_LIST_FIELDS = new Set(['startUrls', 'sitemapUrls', 'urls', 'sitemaps']);

/** Whether a value is a subclass of `Spider`. */
export const isSpiderClass = (value: unknown): value is SpiderClass =>
  typeof value === 'function' && value.prototype instanceof Spider;

/**
 * Creates a spider if `source` is a class, sets its arguments and checks its fields. It calls `warn` for an argument
 * that looks misspelt. An argument is a value for one of the spider's fields, from `-a name=value` or from the
 * crawler's `args` option.
 */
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
  for (const [name, value] of Object.entries(args)) setArgument(spider, name, value, warn);
  for (const list of ['startUrls', 'allowedDomains', 'middlewares'] as const) {
    if (!Array.isArray(spider[list])) {
      throwInvalidValue(`The ${list} of spider "${spider.name}"`, 'a list', spider[list]);
    }
  }
  const rules = toList<unknown>(Reflect.get(spider, 'rules'));
  if (!(spider instanceof CrawlSpider) && rules.some((rule) => rule instanceof Rule)) {
    warn(`Spider "${spider.name}" has rules, which only a CrawlSpider follows.`);
  }
  spider.handleHttpstatusList = listOf(positiveInteger)(spider.handleHttpstatusList, 'handleHttpstatusList');
  return spider;
}

/** Sets one argument on the spider. A string is converted to the type of the value that the field has by default. */
function setArgument(spider: Spider, name: string, value: unknown, warn: (message: string) => void): void {
  const subject = `The argument ${name} of spider "${spider.name}"`;
  const isReserved = RESERVED_NAMES.has(name);
  // The reserved getters throw until the spider has opened, so they are not read.
  const defaultValue: unknown = isReserved ? undefined : Reflect.get(spider, name);
  if (isReserved || typeof defaultValue === 'function') {
    throw new UsageError(`${subject} is not a field that can be set.`);
  }
  const closest = name in spider ? undefined : closestName(name, Object.keys(spider));
  if (closest) warn(`${subject} is not one of its fields. Did you mean ${closest}?`);
  const isUrlList = URL_LIST_FIELDS.has(name) && Array.isArray(defaultValue) && typeof value === 'string';
  const converted = isUrlList ? listOf(anyValue, splitUrls)(value, subject) : convertLike(defaultValue, value, subject);
  Object.assign(spider, { [name]: converted });
}

function checkMembers(spider: Spider): void {
  const names = CHECKED_MEMBERS.split(' ');
  checkSpelling(spider, names);
  const misplaced = names.find((name) => name in spider.constructor);
  if (misplaced) throw new TscrapyError(`Spider "${spider.name}" has a static ${misplaced}. Remove the word "static".`);
}
