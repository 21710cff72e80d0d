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
