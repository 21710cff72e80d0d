// The public rule middlewares. These are spider middlewares that a user configures with options, in place of writing
// callbacks (see docs/rule-middlewares.md):
// - `CallbackRules` chooses a callback by what a response looks like.
// - `ItemExtractor` scrapes items with a selector for each field, and `ItemIdSetter` gives each item a hash as its id.
// - The subclasses of `RequestExtractor` follow links in HTML, in any text, or in RSS and Atom feeds.
// - The three `…Requests` classes rewrite new requests to canonical URLs, filter them, or drop repeats within a page.
export { CallbackRules, type CallbackRule } from './callback-rules.js';
export { ItemExtractor, type FieldSource, type ItemExtractorOptions } from './item-extractor.js';
export { ItemIdSetter, type ItemIdOptions } from './item-id-setter.js';
export type { ResponseMatcher } from './matcher.js';
export {
  FeedRequestExtractor,
  LinkRequestExtractor,
  RegexRequestExtractor,
  RequestExtractor,
  type RequestExtractorOptions,
} from './request-extractors.js';
export { CanonicalizeRequests, FilterRequests, UniqueRequests } from './request-processors.js';
