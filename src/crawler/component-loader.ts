import { componentName, type BuiltIns, type ComponentClass, type Scope } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import type { ComponentEntry, ComponentRef } from '../api/settings/component-kinds.js';
import { NotConfigured, toError, TscrapyError, UsageError } from '../base/errors/errors.js';
import { didYouMean, findSnakeCase } from '../base/text/spelling.js';
import { redisComponentNames } from '../plugins/redis/names.js';
import { importExport } from './import-file.js';

const DEFAULT_PLACE = 500;
const HOOKS = [
  ...'openSpider closeSpider processRequest processResponse processException'.split(' '),
  ...'processItem processError startRequests nextRequest checkResponse flushItems'.split(' '),
];
/** Hooks of Scrapy's that have no namesake here. */
const REPLACED_HOOKS = Object.entries({
  'fromCrawler from_crawler': 'a constructor that takes the crawler',
  'processSpiderInput process_spider_input': 'checkResponse or processResponse',
  'processSpiderOutput process_spider_output': 'processRequest and processItem',
  'processSpiderException process_spider_exception': 'processError, or the spiderError signal',
  'processStartRequests process_start_requests': 'startRequests or processRequest',
});

/** A class or an instance. */
type Source = Exclude<ComponentRef, string>;

/** Builds the components that one setting lists. */
export class ComponentLoader<T extends object> {
  constructor(
    private readonly crawler: CrawlerContext,
    private readonly setting: string,
    private readonly builtIns: BuiltIns<T> = [],
  ) {}

  /** Each source with its place, or `null` where it is removed. A later entry for the same source decides. */
  async places(entries: readonly ComponentEntry[]): Promise<Map<Source, number | null>> {
    const places = new Map<Source, number | null>();
    for (const entry of entries) {
      const [ref, place] = Array.isArray(entry) ? (entry as [ComponentRef, number | null]) : [entry, undefined];
      const source = await this.resolve(ref);
      const usual = this.builtIns.find(([builtIn]) => builtIn === source)?.[1] ?? DEFAULT_PLACE;
      places.set(source, place === undefined ? usual : place);
    }
    return places;
  }

  /** The components in the order of their places, without those that are not configured or of the `unwanted` scope. */
  async buildAll(entries: readonly ComponentEntry[], unwanted?: Scope): Promise<T[]> {
    const placed = [...(await this.places(entries))].filter((pair): pair is [Source, number] => pair[1] !== null);
    return placed
      .filter(([source]) => scopeOf(source) !== unwanted)
      .sort((a, b) => a[1] - b[1])
      .flatMap(([source]) => this.build(source) ?? []);
  }

  /** A component that the crawl cannot do without, which must have `method`. */
  async buildOne(ref: ComponentRef, method: keyof T & string): Promise<T> {
    const component = this.build(await this.resolve(ref));
    if (component && method in component) return component;
    throw new UsageError(`${this.setting} must name a component that is configured and has the method ${method}.`);
  }

  private async resolve(ref: ComponentRef): Promise<Source> {
    if (typeof ref !== 'string') return ref;
    const known = new Map(this.builtIns.map(([builtIn]) => [builtIn.name, builtIn]));
    if (known.has(ref)) return known.get(ref)!;
    if (redisComponentNames.has(ref)) return (await import('../plugins/redis/index.js'))[redisComponentNames.get(ref)!];
    if (!/[#/\\]|\.[cm]?[jt]s$/.test(ref)) {
      const hint =
        didYouMean(ref, [...known.keys(), ...redisComponentNames.keys()]) ||
        ' In code, give the class itself, not its name.';
      throw new UsageError(`${this.setting} names ${ref}, which is neither a built-in nor a ./file.ts#Export.${hint}`);
    }
    return importExport(ref, this.setting);
  }

  private build(source: Source): T | undefined {
    try {
      return checkHooks(typeof source === 'function' ? new (source as ComponentClass<T>)(this.crawler) : (source as T));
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

function scopeOf(source: Source): Scope {
  const scope: unknown = Reflect.get(typeof source === 'function' ? source : (source.constructor ?? {}), 'scope');
  return scope === 'crawl' || scope === 'process' ? scope : 'worker';
}

function checkHooks<T extends object>(component: T): T {
  const [found, right] = findSnakeCase(component, HOOKS) ?? [];
  if (found) throw new TscrapyError(`its hook ${found} must be spelt ${right}.`);
  for (const [names, replacement] of REPLACED_HOOKS) {
    const name = names.split(' ').find((hook) => hook in component || hook in (component.constructor ?? {}));
    if (name) throw new TscrapyError(`tscrapy never calls ${name}. Use ${replacement}.`);
  }
  return component;
}
