import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { stackSettings, type OuterLevels, type Settings, type SettingsLevel } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import { Spider } from '../../spiders/spider.js';
import type { CrawlerOptions } from '../crawler.js';
import { printError } from '../process/report.js';
import { flagLevels, type CrawlFlags } from './flag-settings.js';
import { findProject } from './project.js';
import { loadSpiderFile, SOURCE_FILE, SpiderCatalog } from './spider-loader.js';

/** The project and the flags that a command runs with. */
export class Workspace {
  readonly flags: readonly SettingsLevel[];
  readonly args: Readonly<Record<string, string>>;

  private constructor(
    readonly root: string,
    private readonly config: SettingsLevel,
    flags: CrawlFlags,
  ) {
    this.flags = flagLevels(flags);
    this.args = Object.fromEntries(flags.arg ?? []);
  }

  static async open(flags: CrawlFlags): Promise<Workspace> {
    const { root, config } = await findProject();
    return new Workspace(root, config, flags);
  }

  /** One with no project, whatever the current folder holds. */
  static bare(flags: CrawlFlags): Workspace {
    return new Workspace(import.meta.dirname, { source: 'no config file', values: {} }, flags);
  }

  /** The settings levels below the spider's. The cache is the project's, from whichever folder a command is run. */
  get weaker(): SettingsLevel[] {
    const own = (name: string): string => join(this.root, '.tscrapy', name);
    // A project keeps a history unless it says otherwise. A lone spider file leaves nothing behind.
    const isProject = Object.keys(this.config.values).length > 0 || existsSync(join(this.root, 'spiders'));
    const values = { HTTPCACHE_DIR: own('httpcache'), ...(isProject && { STATS_HISTORY: own('history.jsonl') }) };
    return [{ source: 'the project', values }, this.config];
  }

  get levels(): OuterLevels {
    return { weaker: this.weaker, stronger: this.flags };
  }

  settings(spider?: Spider): Settings {
    return stackSettings(this.levels, spider);
  }

  /** For a command whose own output is the point: only a flag makes its log say more than warnings. */
  trialOptions(): CrawlerOptions {
    const quiet = { source: 'the command', values: { LOG_LEVEL: 'WARNING' } };
    return { args: this.args, levels: { weaker: this.weaker, stronger: [quiet, ...this.flags] } };
  }

  catalog(): Promise<SpiderCatalog> {
    return SpiderCatalog.load(this.root, this.settings().get('SPIDER_MODULES'));
  }

  /** The spider of that name, or of that file. `among` chooses where a file has several. */
  spider(target: string, among?: string): Promise<Spider> {
    if (SOURCE_FILE.test(target)) return loadSpiderFile(target, among);
    if (among !== undefined && among !== target) {
      throw new UsageError(`--spider goes with a URL or a file, and "${target}" is a spider's name.`);
    }
    return this.pick((catalog) => catalog.byName(target));
  }

  /** The spider that was chosen, or else the project's for the URL's domain, or else the site spider. */
  async spiderFor(url: string, chosen: string | undefined): Promise<Spider> {
    const spider = await (chosen === undefined ? this.pick((catalog) => catalog.forUrl(url)) : this.spider(chosen));
    // It has no site but the one that it is given.
    return spider instanceof SiteSpider ? Object.assign(spider, { startUrls: [url], urls: [] }) : spider;
  }

  /** The same, but a plain spider serves where the project has no single one. */
  async spiderOrPlain(url: string | undefined, chosen: string | undefined): Promise<Spider> {
    if (chosen !== undefined) return url === undefined ? this.spider(chosen) : this.spiderFor(url, chosen);
    const matches = url === undefined ? [] : (await this.catalog()).handling(url);
    return matches.length === 1
      ? matches[0]!
      : Object.assign(new Spider(), { name: 'default', startUrls: url === undefined ? [] : [url] });
  }

  /** A spider that the project does not have is known by its name alone. */
  async spiderOrName(target: string): Promise<Spider> {
    const catalog = SOURCE_FILE.test(target) ? undefined : await this.catalog();
    const known = !catalog || catalog.names.includes(target) || catalog.failures.length > 0;
    return known ? this.spider(target) : Object.assign(new Spider(), { name: target });
  }

  /** Picks a spider of the project, and warns of the files that could not be loaded. */
  private async pick(choose: (catalog: SpiderCatalog) => Spider): Promise<Spider> {
    const catalog = await this.catalog();
    const spider = choose(catalog);
    for (const failure of catalog.failures) printError(failure, 'warning');
    return spider;
  }
}
