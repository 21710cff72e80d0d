import { describeValue, UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { didYouMean } from '../../base/text/spelling.js';
import { define } from './definition.js';
import {
  boolean,
  nonNegativeInteger,
  listOf,
  oneOf,
  optional,
  positiveInteger,
  throwInvalidValue,
  seconds,
  objectWith,
  text,
  type ValueParser,
} from './parsers.js';

/** One action on a rendered page. An action with a selector waits for the selector's first match, and acts on that. */
export type RenderAction =
  | { click: string }
  | { hover: string }
  | { fill: string; value: string }
  | { select: string; value: string }
  | { press: string; key: string }
  | { waitFor: string }
  /** Waits for this many seconds. */
  | { wait: number }
  /** Scrolls to the end of the page, and repeats that for as long as the page grows, up to this many times. */
  | { scroll: number }
  /** Evaluates a JavaScript expression in the page, and appends its value to `meta.evaluated`. */
  | { evaluate: string };

/** The kinds of resources that a rendered page can be kept from loading. */
export type ResourceKind = 'image' | 'font' | 'media' | 'stylesheet';

/** How to render a page. It is all plain data, so it can be stored with a request. */
export interface RenderOptions {
  /** A CSS or XPath selector that matches once the page is ready, after any `actions`. */
  waitFor?: string;
  /** What to do on the page before it is read, in order. */
  actions?: readonly RenderAction[];
  /** Puts an image in `meta.screenshot`. By default it is a PNG of the full page. */
  screenshot?: boolean | { fullPage?: boolean; type?: 'png' | 'jpeg' };
  /** The time limit in seconds. It overrides `BROWSER_TIMEOUT`. */
  timeout?: number;
  /** The kinds of resources not to load. It overrides `BROWSER_SKIP`. */
  skip?: readonly ResourceKind[];
}

const selector: ValueParser<string> = (value, name) =>
  typeof value === 'string' && value.trim() !== '' ? value : throwInvalidValue(name, 'a CSS or XPath selector', value);

/** Parses the text that a `fill` action types. It may be a password, so the error message leaves it out. */
const typedText: ValueParser<string> = (value, name) => {
  if (typeof value === 'string') return value;
  throw new UsageError(`${name} must be text.`);
};

/** The fields of each action, by the action's name. */
const ACTION_FIELDS: Readonly<Record<string, Record<string, ValueParser<unknown>>>> = {
  click: { click: selector },
  hover: { hover: selector },
  fill: { fill: selector, value: typedText },
  select: { select: selector, value: text },
  press: { press: selector, key: text },
  waitFor: { waitFor: selector },
  wait: { wait: seconds },
  scroll: { scroll: positiveInteger },
  evaluate: { evaluate: text },
};

const action: ValueParser<RenderAction> = (value, name) => {
  if (!isPlainObject(value)) return throwInvalidValue(name, "an object such as { click: '#more' }", value);
  const keys = Object.keys(value);
  const actionNames = Object.keys(ACTION_FIELDS);
  const [actionName, secondName] = keys.filter((key) => actionNames.includes(key));
  if (secondName) throw new UsageError(`${name} has both ${actionName} and ${secondName}. Make them two actions.`);
  if (!actionName) {
    throw new UsageError(`${name} needs one of ${actionNames.join(', ')}.${didYouMean(keys[0] ?? '', actionNames)}`);
  }
  const fields = ACTION_FIELDS[actionName]!;
  const checked = objectWith<Record<string, unknown>>(fields)(value, name);
  const missing = Object.keys(fields).find((field) => !(field in checked));
  if (missing) throw new UsageError(`${name}.${missing} is missing.`);
  return checked as RenderAction;
};

/** Returns a parser that accepts a boolean, or an object that `parseOptions` accepts. */
function booleanOr<T>(parseOptions: ValueParser<T>): ValueParser<boolean | T> {
  return (value, name) => {
    const isJsonObject = typeof value === 'string' && /^\s*\{/.test(value);
    if (isPlainObject(value) || isJsonObject) return parseOptions(value, name);
    const isBoolean = /^(?:true|false|0|1)$/i.test(typeof value === 'string' ? value : describeValue(value));
    return isBoolean ? boolean(value, name) : throwInvalidValue(name, 'true, false or an object of options', value);
  };
}

const resourceKinds = listOf(oneOf<ResourceKind>('image', 'font', 'media', 'stylesheet'));

/** Parses the value of `RENDER` or `meta.render`. */
export const parseRenderOption = booleanOr(
  objectWith<RenderOptions>({
    waitFor: selector,
    actions: listOf(action),
    screenshot: booleanOr(objectWith({ fullPage: boolean, type: oneOf('png', 'jpeg') })),
    timeout: seconds,
    skip: resourceKinds,
  }),
);

/**
 * `RenderOptions` with any string in place of each literal, because that is what TypeScript infers in `customSettings`.
 */
type RenderSetting = Omit<RenderOptions, 'screenshot' | 'skip'> & {
  screenshot?: boolean | { fullPage?: boolean; type?: string };
  skip?: readonly string[];
};

/** The settings for rendering pages in a browser. */
// prettier-ignore
export const browserSettings = {
  RENDER: define<boolean | RenderSetting>(parseRenderOption, false, 'Whether to render the pages of requests that have no `meta.render`. It is `true`, `false`, or an object of render options.'),
  BROWSER_EXECUTABLE: define(optional(text), null, 'The path or the program name of Chromium, Chrome or Edge. By default tscrapy looks for one on PATH.'),
  BROWSER_ARGS: define(listOf(text), [], "Extra flags for the browser's command line."),
  BROWSER_SANDBOX: define(boolean, true, 'Run Chromium in its sandbox. The sandbox is always off for root, because Chromium does not support it there.'),
  BROWSER_MAX_PAGES: define(positiveInteger, 4, 'The maximum number of pages that are rendered at once.'),
  BROWSER_SKIP: define(resourceKinds, ['image', 'font', 'media'], 'The kinds of resources that rendered pages do not load. The choices are `image`, `font`, `media` and `stylesheet`.'),
  BROWSER_TIMEOUT: define(seconds, 30, "The time limit for rendering one page, in seconds. Time for which host limits delay the page's requests does not count. 0 is no limit."),
  BROWSER_QUIET_TIME: define(seconds, 0.5, 'A rendered page without `waitFor` is ready when it has had no request open for this many seconds.'),
  BROWSER_QUIET_TIMEOUT: define(seconds, 10, 'A rendered page that is still making requests after this many seconds is read as it is, with a warning. 0 is no limit.'),
  BROWSER_CACHE_SIZE: define(nonNegativeInteger, 32 * 1024 * 1024, 'The size in bytes of the cache in which rendered pages share scripts, styles and fonts, for as long as those are fresh.'),
  BROWSER_VIEWPORT: define(objectWith<{ width?: number; height?: number }>({ width: positiveInteger, height: positiveInteger }), { width: 1280, height: 720 }, "The size of the browser's window, in pixels."),
};
