import { componentName, type BuiltIns, type ComponentClass, type Scope } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import type { ComponentEntry, ComponentRef } from '../api/settings/component-parsers.js';
import { NotConfigured, toError, TscrapyError, UsageError } from '../base/errors/errors.js';
import { didYouMean, findSnakeCase } from '../base/text/spelling.js';
import { redisComponentNames } from '../plugins/redis/names.js';
import { importExport } from './import-file.js';

/** The order number of a user's component that is listed without one. */
const DEFAULT_ORDER = 500;
/** A name with a `#`, a slash or the extension of a script is a file's, and not a built-in component's. */
const FILE_REFERENCE = /[#/\\]|\.[cm]?[jt]s$/;

/** A component that spells one of these in snake_case, as Scrapy does, gets an error instead of being ignored. */
const HOOK_NAMES = [
  'openSpider',
  'closeSpider',
  'processRequest',
  'processResponse',
  'processException',
  'processItem',
  'processError',
  'startRequests',
  'nextRequest',
  'checkResponse',
  'flushItems',
];

/** Scrapy's hooks that tscrapy does not have, in both spellings, with what to use instead. */
const UNSUPPORTED_HOOKS = [
  { names: ['fromCrawler', 'from_crawler'], replacement: 'a constructor that takes the crawler' },
  { names: ['processSpiderInput', 'process_spider_input'], replacement: 'checkResponse or processResponse' },
  { names: ['processSpiderOutput', 'process_spider_output'], replacement: 'processRequest and processItem' },
  {
    names: ['processSpiderException', 'process_spider_exception'],
    replacement: 'processError, or the spiderError signal',
  },
  { names: ['processStartRequests', 'process_start_requests'], replacement: 'startRequests or processRequest' },
];

/** A component's class, or a ready-made instance. */
type ComponentSource = Exclude<ComponentRef, string>;

/**
 * Builds the components that one setting lists. A setting may refer to a component by its class, by an instance, by the
 * name of a built-in, or as `./file.ts#Export`. Each entry may come with an order number, or with `null` to turn it
 * off.
 */
export class ComponentLoader<T extends object> {
  constructor(
    private readonly crawler: CrawlerContext,
    /** The setting's name, for error messages. */
    private readonly setting: string,
    private readonly builtIns: BuiltIns<T> = [],
  ) {}

  /**
   * Returns each listed component with its order, or `null` if it is turned off. The last entry for a component wins.
   */
  async resolveOrders(entries: readonly ComponentEntry[]): Promise<Map<ComponentSource, number | null>> {
    const orders = new Map<ComponentSource, number | null>();
    for (const entry of entries) {
      const [ref, order] = Array.isArray(entry) ? (entry as [ComponentRef, number | null]) : [entry, undefined];
      const source = await this.resolve(ref);
      orders.set(source, order === undefined ? this.defaultOrderOf(source) : order);
    }
    return orders;
  }

  /** Builds the listed components in order. It skips those of `excludedScope`, and those that throw `NotConfigured`. */
  async buildAll(entries: readonly ComponentEntry[], excludedScope?: Scope): Promise<T[]> {
    const enabled: { source: ComponentSource; order: number }[] = [];
    for (const [source, order] of await this.resolveOrders(entries)) {
      if (order !== null && scopeOf(source) !== excludedScope) enabled.push({ source, order });
    }
    enabled.sort((a, b) => a.order - b.order);
    return enabled.flatMap(({ source }) => this.build(source) ?? []);
  }

  /** Builds a component that the crawl cannot do without, and checks that it has `requiredMethod`. */
  async buildOne(ref: ComponentRef, requiredMethod: keyof T & string): Promise<T> {
    const component = this.build(await this.resolve(ref));
    if (component && requiredMethod in component) return component;
    throw new UsageError(
      `${this.setting} must name a component that is configured and has the method ${requiredMethod}.`,
    );
  }

  /** A built-in that is listed without a number keeps its own, unless it is off by default and so has none. */
  private defaultOrderOf(source: ComponentSource): number {
    const [, builtInOrder] = this.builtIns.find(([builtIn]) => builtIn === source) ?? [];
    return builtInOrder ?? DEFAULT_ORDER;
  }

  private async resolve(ref: ComponentRef): Promise<ComponentSource> {
    if (typeof ref !== 'string') return ref;
    const builtInsByName = new Map(this.builtIns.map(([builtIn]) => [builtIn.name, builtIn]));
    const builtIn = builtInsByName.get(ref);
    if (builtIn) return builtIn;

    // The Redis plug-in's components can be named like built-ins, but are imported only when they are used.
    const redisExport = redisComponentNames.get(ref);
    if (redisExport) {
      const redis = await import('../plugins/redis/index.js');
      return redis[redisExport];
    }
    if (FILE_REFERENCE.test(ref)) return importExport(ref, this.setting);

    const suggestion = didYouMean(ref, [...builtInsByName.keys(), ...redisComponentNames.keys()]);
    const hint = suggestion || ' In code, give the class itself, not its name.';
    throw new UsageError(`${this.setting} names ${ref}, which is neither a built-in nor a ./file.ts#Export.${hint}`);
  }

  /** Returns nothing if the component's constructor throws `NotConfigured`. */
  private build(source: ComponentSource): T | undefined {
    try {
      const component = typeof source === 'function' ? new (source as ComponentClass<T>)(this.crawler) : (source as T);
      checkHookNames(component);
      return component;
    } catch (cause) {
      const name = typeof source === 'function' ? source.name : componentName(source);
      if (cause instanceof UsageError) throw cause;
      if (!(cause instanceof NotConfigured)) {
        throw new TscrapyError(`Cannot build ${name} of ${this.setting}: ${toError(cause).message}`, { cause });
      }
      if (cause.message) this.crawler.logger.info(`${name} is off: ${cause.message}`);
      return undefined;
    }
  }
}

/**
 * Returns the `static scope` of a component's class, which says in which processes of `--workers` it runs: `crawl` only
 * in the supervisor, `worker` (the default) only in the worker processes, and `process` in all of them.
 */
function scopeOf(source: ComponentSource): Scope {
  const Class = typeof source === 'function' ? source : (source.constructor ?? {});
  const scope: unknown = Reflect.get(Class, 'scope');
  return scope === 'crawl' || scope === 'process' ? scope : 'worker';
}

/**
 * Throws if a component has a hook that was written for Scrapy, and that tscrapy would never call. The caller puts the
 * component's name before the message.
 */
function checkHookNames(component: object): void {
  const [snakeCaseName, correctName] = findSnakeCase(component, HOOK_NAMES) ?? [];
  if (snakeCaseName) throw new TscrapyError(`its hook ${snakeCaseName} must be spelt ${correctName}.`);
  for (const { names, replacement } of UNSUPPORTED_HOOKS) {
    const found = names.find((name) => name in component || name in (component.constructor ?? {}));
    if (found) throw new TscrapyError(`tscrapy never calls ${found}. Use ${replacement}.`);
  }
}
