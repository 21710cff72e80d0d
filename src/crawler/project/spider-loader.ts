import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { didYouMean } from '../../base/text/spelling.js';
import { addressOf, hostnameOf, isWithin } from '../../http/url/url.js';
import { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import { isSpiderClass } from '../../spiders/prepare.js';
import type { Spider } from '../../spiders/spider.js';
import { importFile } from '../import-file.js';

export const SOURCE_FILE = /\.[cm]?[jt]s$/;
const SKIPPED = /^[._]|^node_modules$|\.(?:d|test|spec)\.[cm]?[jt]s$/;

/** A fresh instance of a spider, and where it was found. */
interface Found {
  readonly spider: Spider;
  readonly file: string;
  readonly isDefault: boolean;
}

async function spidersIn(file: string): Promise<Found[]> {
  const exports = await importFile(file);
  return [...new Set(Object.values(exports).filter(isSpiderClass))].map((Class) => {
    try {
      return { spider: new Class(), file, isDefault: Class === exports.default };
    } catch (cause) {
      throw new TscrapyError(`Cannot build ${Class.name} of ${file}: ${toError(cause).message}`, { cause });
    }
  });
}

/** The spider of a file: the one named, or else its default export, or else its only one. */
export async function loadSpiderFile(file: string, name?: string): Promise<Spider> {
  const all = await spidersIn(file);
  const named = all.filter(({ spider }) => (name === undefined ? spider.name !== '' : spider.name === name));
  const chosen =
    name === undefined
      ? [all.filter(({ isDefault }) => isDefault), named, all].find(({ length }) => length > 0)
      : named;
  if (chosen?.length === 1) return chosen[0]!.spider;
  if (all.length === 0) throw new UsageError(`${file} exports no class that extends Spider.`);
  throw new UsageError(`${file} has the spiders ${namesOf(all).join(', ')}. Choose one with --spider.`);
}

/** Every spider of a file, but for the bases that have no name. */
export async function loadSpiderFiles(file: string): Promise<Spider[]> {
  const named = (await spidersIn(file)).flatMap(({ spider }) => (spider.name ? spider : []));
  return named.length > 0 ? named : [await loadSpiderFile(file)];
}

/** The spiders of a project. Classes with no name are bases for others, and are left out. */
export class SpiderCatalog {
  private constructor(
    private readonly found: readonly Found[],
    /** Files that could not be loaded. They keep no other spider from running. */
    readonly failures: readonly Error[],
    private readonly places: readonly string[],
  ) {}

  static async load(root: string, modules: readonly string[]): Promise<SpiderCatalog> {
    const places = modules.map((module) => relative('', resolve(root, module)) || '.');
    const found = new Map<unknown, Found>();
    const failures: Error[] = [];
    for (const file of places.filter((place) => existsSync(place)).flatMap(sourceFiles)) {
      const spiders = await spidersIn(file).catch((error: unknown) => {
        failures.push(toError(error));
        return [];
      });
      for (const one of spiders) {
        if (one.spider.name && !found.has(one.spider.constructor)) found.set(one.spider.constructor, one);
      }
    }
    return new SpiderCatalog([...found.values()], failures, places);
  }

  get names(): string[] {
    return namesOf(this.found);
  }

  get spiders(): Spider[] {
    return this.found.map(({ spider }) => spider);
  }

  filesOf(name: string): string[] {
    return this.found.flatMap(({ spider, file }) => (spider.name === name ? file : []));
  }

  /** What the catalog holds, as a sentence for a message. */
  get contents(): string {
    if (this.found.length > 0) return `The spiders are: ${this.names.join(', ')}.`;
    return `No spider was found in ${this.places.join(', ')} (SPIDER_MODULES). A spider must be exported, and have a name.`;
  }

  /** The project's spider of that name. `site` is the built-in one, unless the project has its own. */
  byName(name: string): Spider {
    const [first, ...others] = this.found.filter(({ spider }) => spider.name === name);
    if (first && others.length === 0) return first.spider;
    if (first) {
      throw new UsageError(
        `Several spiders are named "${name}": in ${[first, ...others].map(({ file }) => file).join(' and ')}.`,
      );
    }
    if (name === 'site') return new SiteSpider();
    throw (
      this.failures[0] ??
      new UsageError(`There is no spider "${name}".${didYouMean(name, this.names) || ` ${this.contents}`}`)
    );
  }

  /** The spiders whose `allowedDomains` cover the URL or, if they have none, that start on the URL's host. */
  handling(url: string): Spider[] {
    const { hostname } = addressOf(url);
    return this.spiders.filter(({ allowedDomains, startUrls }) =>
      allowedDomains.length > 0
        ? allowedDomains.some((domain) => isWithin(hostname, hostnameOf(domain)))
        : startUrls.some((start) => URL.canParse(start) && new URL(start).hostname === hostname),
    );
  }

  /** The one spider that handles the URL. The site spider takes a web URL that none does. */
  forUrl(url: string): Spider {
    const matches = this.handling(url);
    const hostname = addressOf(url).hostname || 'a file';
    if (matches.length === 1) return matches[0]!;
    if (matches.length > 1) {
      throw new UsageError(
        `Several spiders handle ${hostname}: ${matches
          .map(({ name }) => name)
          .sort()
          .join(', ')}. Choose one with --spider.`,
      );
    }
    // A file that could not be loaded may hold the spider that was meant.
    if (this.failures.length === 0 && addressOf(url).isWeb) return this.byName('site');
    throw (
      this.failures[0] ?? new UsageError(`No spider handles ${hostname}. Choose one with --spider. ${this.contents}`)
    );
  }
}

const namesOf = (found: readonly Found[]): string[] =>
  found.map(({ spider }) => spider.name || spider.constructor.name).sort();

function sourceFiles(path: string): string[] {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return SOURCE_FILE.test(path) ? [path] : [];
  const names = readdirSync(path).filter((name) => !SKIPPED.test(name));
  return names.sort().flatMap((name) => sourceFiles(join(path, name)));
}
