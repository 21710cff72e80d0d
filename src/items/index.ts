// The public exports for building items: `defineItem`, the item loader, and the processors that clean its values.
export {
  defineItem,
  type FieldOptions,
  type FieldProcessors,
  type ItemDefinition,
  type ItemOf,
  type ItemOptions,
} from './define-item.js';
export { ItemLoader, type ItemLoaderOptions } from './item-loader.js';
export { Compose, Identity, Join, MapCompose, TakeFirst, type LoaderContext, type Processor } from './processors.js';
export { AbsoluteUrl, CleanSpaces, DecodeEntities, Regex, RemoveTags, ReplaceEscapes } from './text-processors.js';
export { ToDate, type DateOptions } from './to-date.js';
export { ToNumber, type NumberOptions } from './to-number.js';
