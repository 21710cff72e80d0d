import { describeValue, UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { didYouMean } from '../../base/text/spelling.js';
import { define } from './definition.js';
import { boolean, count, listOf, oneOf, optional, positive, refuse, seconds, shape, text, type Kind } from './kinds.js';

/** One step on a rendered page. Those that take a selector wait for its first match. */
export type RenderAction =
  | { click: string }
  | { hover: string }
  | { fill: string; value: string }
  | { select: string; value: string }
  | { press: string; key: string }
  | { waitFor: string }
  /** Seconds. */
  | { wait: number }
  /** To the end of the page, for as long as it grows and at most this many times. */
  | { scroll: number }
  /** A JavaScript expression, whose value joins `meta.evaluated`. */
  | { evaluate: string };

export type ResourceKind = 'image' | 'font' | 'media' | 'stylesheet';

/** How to render a page. It is all plain data, so it can be stored with a request. */
export interface RenderOptions {
  /** A CSS or XPath selector that matches once the page is ready, after any `actions`. */
  waitFor?: string;
  actions?: readonly RenderAction[];
  /** Puts a picture in `meta.screenshot`: by default a PNG of the whole page. */
  screenshot?: boolean | { fullPage?: boolean; type?: 'png' | 'jpeg' };
  /** Seconds, in place of `BROWSER_TIMEOUT`. */
  timeout?: number;
  /** What not to load, in place of `BROWSER_SKIP`. */
  skip?: readonly ResourceKind[];
}

const selector: Kind<string> = (value, name) =>
  typeof value === 'string' && value.trim() !== '' ? value : refuse(name, 'a CSS or XPath selector', value);

/** The value may be a password, so the message leaves it out. */
const typed: Kind<string> = (value, name) => {
  if (typeof value === 'string') return value;
  throw new UsageError(`${name} must be text.`);
};

const ACTIONS: Readonly<Record<string, Record<string, Kind<unknown>>>> = {
  click: { click: selector },
  hover: { hover: selector },
  fill: { fill: selector, value: typed },
  select: { select: selector, value: text },
  press: { press: selector, key: text },
  waitFor: { waitFor: selector },
  wait: { wait: seconds },
  scroll: { scroll: positive },
  evaluate: { evaluate: text },
};

const action: Kind<RenderAction> = (value, name) => {
  if (!isPlainObject(value)) return refuse(name, "an object such as { click: '#more' }", value);
  const keys = Object.keys(value);
  const known = Object.keys(ACTIONS);
  const [verb, another] = keys.filter((key) => known.includes(key));
  if (another) throw new UsageError(`${name} has both ${verb} and ${another}. Make them two actions.`);
  if (!verb) throw new UsageError(`${name} needs one of ${known.join(', ')}.${didYouMean(keys[0] ?? '', known)}`);
  const checked = shape<Record<string, unknown>>(ACTIONS[verb]!)(value, name);
  const missing = Object.keys(ACTIONS[verb]!).find((field) => !(field in checked));
  if (missing) throw new UsageError(`${name}.${missing} is missing.`);
  return checked as RenderAction;
};

function switchOr<T>(options: Kind<T>): Kind<boolean | T> {
  return (value, name) => {
    if (isPlainObject(value) || (typeof value === 'string' && /^\s*\{/.test(value))) return options(value, name);
    const isSwitch = /^(?:true|false|0|1)$/i.test(typeof value === 'string' ? value : describeValue(value));
    return isSwitch ? boolean(value, name) : refuse(name, 'true, false or an object of options', value);
  };
}

const resourceKinds = listOf(oneOf<ResourceKind>('image', 'font', 'media', 'stylesheet'));

/** Checks `RENDER` and `meta.render`. */
export const renderChoice = switchOr(
  shape<RenderOptions>({
    waitFor: selector,
    actions: listOf(action),
    screenshot: switchOr(shape({ fullPage: boolean, type: oneOf('png', 'jpeg') })),
    timeout: seconds,
    skip: resourceKinds,
  }),
);

/** A plain `customSettings` object has its words inferred as strings, so the setting's type takes any. */
type RenderSetting = Omit<RenderOptions, 'screenshot' | 'skip'> & {
  screenshot?: boolean | { fullPage?: boolean; type?: string };
  skip?: readonly string[];
};

// prettier-ignore
export const browserSettings = {
  RENDER: define<boolean | RenderSetting>(renderChoice, false, 'Render the pages of requests that have no `meta.render`: `true`, or its options.'),
  BROWSER_EXECUTABLE: define(optional(text), null, 'The path or the name of Chromium, Chrome or Edge. By default it is looked for on PATH.'),
  BROWSER_ARGS: define(listOf(text), [], "More flags for the browser's command line."),
  BROWSER_SANDBOX: define(boolean, true, "Keep Chromium's sandbox on. It is always off for root, who cannot have it."),
  BROWSER_MAX_PAGES: define(positive, 4, 'The most pages being rendered at once.'),
  BROWSER_SKIP: define(resourceKinds, ['image', 'font', 'media'], 'What pages do not load, of `image`, `font`, `media` and `stylesheet`.'),
  BROWSER_TIMEOUT: define(seconds, 30, 'Seconds for rendering one page, less the time for which host limits hold it up. 0 is no limit.'),
  BROWSER_QUIET_TIME: define(seconds, 0.5, 'A page with no `waitFor` is ready when it has had no request open for this many seconds.'),
  BROWSER_QUIET_TIMEOUT: define(seconds, 10, 'A page that is not quiet after this many seconds is taken as it is, with a warning. 0 is no limit.'),
  BROWSER_CACHE_SIZE: define(count, 32 * 1024 * 1024, 'Bytes of scripts and styles that pages share for as long as those are fresh.'),
  BROWSER_VIEWPORT: define(shape<{ width?: number; height?: number }>({ width: positive, height: positive }), { width: 1280, height: 720 }, 'The size of the window in pixels.'),
};
