// Finds spiders in the user's files: in one file that a command names, or in all files of a project.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { didYouMean } from '../../base/text/spelling.js';
import { addressOf, hostnameOf, isInDomain } from '../../http/url/url.js';
import { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import { isSpiderClass } from '../../spiders/prepare.js';
import type { Spider } from '../../spiders/spider.js';
import { importFile } from '../import-file.js';

/** Matches the name of a JavaScript or TypeScript file. */
export const SOURCE_FILE = /\.[cm]?[jt]s$/;
/** Names that start with a dot or an underscore, node_modules, type declarations and tests hold no spiders. */
const SKIPPED_NAME = /^[._]|^node_modules$|\.(?:d|test|spec)\.[cm]?[jt]s$/;

/** A new instance of a spider class, and where the class was found. */
interface LoadedSpider {
  readonly spider: Spider;
  readonly file: string;
  readonly isDefaultExport: boolean;
}

/** Returns the spider of a file: the one called `name`, or else the file's default export, or else its only spider. */
export async function loadSpiderFile(file: string, name?: string): Promise<Spider> {
  const all = await loadSpiders(file);
  const candidates = name === undefined ? likeliestSpiders(all) : all.filter(({ spider }) => spider.name === name);
  if (candidates.length === 1) return candidates[0]!.spider;
  if (all.length === 0) throw new UsageError(`${file} exports no class that extends Spider.`);
  throw new UsageError(`${file} has the spiders ${namesOf(all).join(', ')}. Choose one with --spider.`);
}

/**
 * Returns every spider of a file that has a name. A class without one is a base class, unless the file has no other.
 */
export async function loadAllSpidersOfFile(file: string): Promise<Spider[]> {
  const all = await loadSpiders(file);
  const named = all.map(({ spider }) => spider).filter((spider) => spider.name);
  return named.length > 0 ? named : [await loadSpiderFile(file)];
}

/** The spiders of a project. A class without a name is taken to be a base class, and is left out. */
export class SpiderCatalog {
  private constructor(
    private readonly loaded: readonly LoadedSpider[],
    /** The errors of the files that could not be loaded. Such a file does not keep the other spiders from running. */
    readonly failures: readonly Error[],
    private readonly searchedPaths: readonly string[],
  ) {}

  /** Loads the spiders in `modules`, the files and folders that `SPIDER_MODULES` lists relative to `root`. */
  static async load(root: string, modules: readonly string[]): Promise<SpiderCatalog> {
    const paths = modules.map((module) => relative('', resolve(root, module)) || '.');
    const files = paths.filter((path) => existsSync(path)).flatMap(listSourceFiles);
    // A class that several files export is listed once.
    const spidersByClass = new Map<unknown, LoadedSpider>();
    const failures: Error[] = [];
    for (const file of files) {
      try {
        for (const loaded of await loadSpiders(file)) {
          const Class = loaded.spider.constructor;
          if (loaded.spider.name && !spidersByClass.has(Class)) spidersByClass.set(Class, loaded);
        }
      } catch (error) {
        failures.push(toError(error));
      }
    }
    return new SpiderCatalog([...spidersByClass.values()], failures, paths);
  }

  get names(): string[] {
    return namesOf(this.loaded);
  }

  get spiders(): Spider[] {
    return this.loaded.map(({ spider }) => spider);
  }

  /** A sentence that lists the spiders, or says where none was found, for an error message. */
  get summary(): string {
    if (this.loaded.length > 0) return `The spiders are: ${this.names.join(', ')}.`;
    return `No spider was found in ${this.searchedPaths.join(', ')} (SPIDER_MODULES). A spider must be exported, and have a name.`;
  }

  /** Returns the files that have a spider of this name. */
  filesOf(name: string): string[] {
    return this.loaded.filter(({ spider }) => spider.name === name).map(({ file }) => file);
  }

  /**
   * Returns the spider of this name. The name `site` means the built-in `SiteSpider`, unless the project has its own.
   */
  byName(name: string): Spider {
    const matches = this.spiders.filter((spider) => spider.name === name);
    if (matches.length === 1) return matches[0]!;
    if (matches.length > 1) {
      throw new UsageError(`Several spiders are named "${name}": in ${this.filesOf(name).join(' and ')}.`);
    }
    if (name === 'site') return new SiteSpider();
    // A file that could not be loaded may hold the spider that was meant.
    if (this.failures[0]) throw this.failures[0];
    const hint = didYouMean(name, this.names) || ` ${this.summary}`;
    throw new UsageError(`There is no spider "${name}".${hint}`);
  }

  /** Returns the spiders whose `allowedDomains` cover the URL or, if they have none, that start on the URL's host. */
  spidersHandling(url: string): Spider[] {
    const { hostname } = addressOf(url);
    return this.spiders.filter((spider) => handlesHost(spider, hostname));
  }

  /** Returns the one spider that handles the URL. If none does, a web URL gets the spider named `site`. */
  forUrl(url: string): Spider {
    const matches = this.spidersHandling(url);
    const address = addressOf(url);
    const hostname = address.hostname || 'a file';
    if (matches.length === 1) return matches[0]!;
    if (matches.length > 1) {
      const names = matches.map(({ name }) => name).sort();
      throw new UsageError(`Several spiders handle ${hostname}: ${names.join(', ')}. Choose one with --spider.`);
    }
    // A file that could not be loaded may hold the spider that was meant.
    if (this.failures[0]) throw this.failures[0];
    if (address.isWeb) return this.byName('site');
    throw new UsageError(`No spider handles ${hostname}. Choose one with --spider. ${this.summary}`);
  }
}

/** Imports a file, and creates one instance of each spider class that it exports. */
async function loadSpiders(file: string): Promise<LoadedSpider[]> {
  const exports = await importFile(file);
  const classes = new Set(Object.values(exports).filter(isSpiderClass));
  return Array.from(classes, (Class) => {
    try {
      return { spider: new Class(), file, isDefaultExport: Class === exports.default };
    } catch (cause) {
      throw new TscrapyError(`Cannot build ${Class.name} of ${file}: ${toError(cause).message}`, { cause });
    }
  });
}

/** Returns the default export, or else the spiders that have a name, or else all. */
function likeliestSpiders(all: LoadedSpider[]): LoadedSpider[] {
  const defaultExports = all.filter(({ isDefaultExport }) => isDefaultExport);
  if (defaultExports.length > 0) return defaultExports;
  const named = all.filter(({ spider }) => spider.name !== '');
  return named.length > 0 ? named : all;
}

function handlesHost({ allowedDomains, startUrls }: Spider, hostname: string): boolean {
  if (allowedDomains.length > 0) return allowedDomains.some((domain) => isInDomain(hostname, hostnameOf(domain)));
  return startUrls.some((url) => URL.canParse(url) && new URL(url).hostname === hostname);
}

function namesOf(loaded: readonly LoadedSpider[]): string[] {
  return loaded.map(({ spider }) => spider.name || spider.constructor.name).sort();
}

/** Returns the source files at or under `path`, in alphabetical order. */
function listSourceFiles(path: string): string[] {
  const isFolder = statSync(path, { throwIfNoEntry: false })?.isDirectory();
  if (!isFolder) return SOURCE_FILE.test(path) ? [path] : [];
  const names = readdirSync(path).filter((name) => !SKIPPED_NAME.test(name));
  return names.sort().flatMap((name) => listSourceFiles(join(path, name)));
}
