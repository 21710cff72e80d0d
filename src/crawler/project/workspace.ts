import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { mergeSettings, type OuterLayers, type Settings, type SettingsLayer } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import { Spider } from '../../spiders/spider.js';
import type { CrawlerOptions } from '../crawler.js';
import { printError } from '../process/print-error.js';
import { layersOfFlags, type CrawlFlags } from './flag-settings.js';
import { findProject } from './project.js';
import { loadSpiderFile, SOURCE_FILE, SpiderCatalog } from './spider-loader.js';

// Settings come in layers, each from one source. In rising precedence they are the project's defaults, its config file,
// the spider's `customSettings` and the command's flags. `SiteSpider` is the built-in spider that crawls a whole site
// from a URL.

/**
 * All that a command runs with: the project around the current folder, and the command's flags. It finds spiders and
 * settings.
 */
export class Workspace {
  /** The layers of settings that the flags stand for. */
  readonly flagLayers: readonly SettingsLayer[];
  /** The spider arguments of `-a`. */
  readonly args: Readonly<Record<string, string>>;

  private constructor(
    /** The project's folder. */
    readonly root: string,
    private readonly config: SettingsLayer,
    flags: CrawlFlags,
  ) {
    this.flagLayers = layersOfFlags(flags);
    this.args = Object.fromEntries(flags.arg ?? []);
  }

  /** Returns the workspace of the project in or above the current folder. */
  static async open(flags: CrawlFlags): Promise<Workspace> {
    const { root, config } = await findProject();
    return new Workspace(root, config, flags);
  }

  /** Returns a workspace without a project, whatever the current folder holds. Its root is a folder with no spiders. */
  static withoutProject(flags: CrawlFlags): Workspace {
    return new Workspace(import.meta.dirname, { source: 'no config file', values: {} }, flags);
  }

  /**
   * The layers of settings that the spider's `customSettings` override: the project's defaults, and its config file.
   */
  get baseLayers(): SettingsLayer[] {
    // These paths are absolute, so that they are the same from whichever of the project's folders a command is run.
    const dataFolder = join(this.root, '.tscrapy');
    const values: Record<string, unknown> = { HTTPCACHE_DIR: join(dataFolder, 'httpcache') };
    // A project keeps a history of its runs by default. A spider file outside any project leaves nothing behind.
    const isProject = Object.keys(this.config.values).length > 0 || existsSync(join(this.root, 'spiders'));
    if (isProject) values.STATS_HISTORY = join(dataFolder, 'history.jsonl');
    return [{ source: 'the project', values }, this.config];
  }

  /** The layers of settings below and above the spider's own. */
  get layers(): OuterLayers {
    return { base: this.baseLayers, overrides: this.flagLayers };
  }

  /** Returns the effective settings, with those of `spider` if one is given. */
  settings(spider?: Spider): Settings {
    return mergeSettings(this.layers, spider);
  }

  /**
   * Returns the crawler options for a command that prints its own output. It logs only warnings, unless a flag asks for
   * more.
   *
   * Such a command runs a trial, which is a run that stores nothing.
   */
  trialOptions(): CrawlerOptions {
    const quiet = { source: 'the command', values: { LOG_LEVEL: 'WARNING' } };
    return { args: this.args, layers: { base: this.baseLayers, overrides: [quiet, ...this.flagLayers] } };
  }

  /** Loads the project's spiders. */
  loadCatalog(): Promise<SpiderCatalog> {
    return SpiderCatalog.load(this.root, this.settings().get('SPIDER_MODULES'));
  }

  /**
   * Returns the spider that `target` names, or that is in the file `target`. `nameInFile` chooses among a file's
   * spiders.
   */
  findSpider(target: string, nameInFile?: string): Promise<Spider> {
    if (SOURCE_FILE.test(target)) return loadSpiderFile(target, nameInFile);
    if (nameInFile !== undefined && nameInFile !== target) {
      throw new UsageError(`--spider goes with a URL or a file, and "${target}" is a spider's name.`);
    }
    return this.pick((catalog) => catalog.byName(target));
  }

  /**
   * Returns the spider for a URL: that of `--spider`, or else the project's for the URL's domain, or else `SiteSpider`.
   */
  async findSpiderForUrl(url: string, chosenSpider: string | undefined): Promise<Spider> {
    const spider = await (chosenSpider === undefined
      ? this.pick((catalog) => catalog.forUrl(url))
      : this.findSpider(chosenSpider));
    // `SiteSpider` has no site of its own, so it is pointed at the URL.
    // Emptying `urls` keeps a list of pages that the spider already has from being crawled as well.
    return spider instanceof SiteSpider ? Object.assign(spider, { startUrls: [url], urls: [] }) : spider;
  }

  /**
   * Like `findSpiderForUrl`, but returns an empty `Spider` if there is no URL, or if not exactly one spider handles it.
   */
  async findSpiderOrDefault(url: string | undefined, chosenSpider: string | undefined): Promise<Spider> {
    if (chosenSpider !== undefined) {
      return url === undefined ? this.findSpider(chosenSpider) : this.findSpiderForUrl(url, chosenSpider);
    }
    const matches = url === undefined ? [] : (await this.loadCatalog()).spidersHandling(url);
    if (matches.length === 1) return matches[0]!;
    const startUrls = url === undefined ? [] : [url];
    return Object.assign(new Spider(), { name: 'default', startUrls });
  }

  /**
   * Like `findSpider`, but returns an empty `Spider` of that name if the project has none. That is enough for commands
   * that only inspect a stored crawl, and lets them run on a machine without the spider's code.
   */
  async findSpiderOrStub(target: string): Promise<Spider> {
    const catalog = SOURCE_FILE.test(target) ? undefined : await this.loadCatalog();
    // A file that failed to load may hold the spider, so its error is to be shown.
    const mayExist = !catalog || catalog.names.includes(target) || catalog.failures.length > 0;
    return mayExist ? this.findSpider(target) : Object.assign(new Spider(), { name: target });
  }

  /** Picks a spider of the project, and warns of the files that could not be loaded. */
  private async pick(choose: (catalog: SpiderCatalog) => Spider): Promise<Spider> {
    const catalog = await this.loadCatalog();
    const spider = choose(catalog);
    for (const failure of catalog.failures) printError(failure, 'warning');
    return spider;
  }
}
