import { UsageError } from '../core/errors.js';
import { findProject } from '../project/project.js';
import { loadSpiderFile, SOURCE_FILE, SpiderCatalog } from '../project/spider-loader.js';
import { environmentLevel, Settings, type SettingsLevel } from '../settings/settings.js';
import type { Spider } from '../spiders/spider.js';
import { flagLevels, type CrawlFlags } from './flags.js';
import { report } from './report.js';

/** The project and the flags that a command runs with. */
export class Workspace {
  private constructor(
    private readonly root: string,
    readonly config: SettingsLevel,
    readonly flags: readonly SettingsLevel[],
  ) {}

  static async open(flags: CrawlFlags): Promise<Workspace> {
    const { root, config } = await findProject();
    return new Workspace(root, config, flagLevels(flags));
  }

  settings(spider?: Spider): Settings {
    const custom = { source: `the customSettings of spider "${spider?.name}"`, values: spider?.customSettings ?? {} };
    return new Settings([this.config, custom, environmentLevel(), ...this.flags]);
  }

  catalog(): Promise<SpiderCatalog> {
    return SpiderCatalog.load(this.root, this.settings().get('SPIDER_MODULES'));
  }

  /** Picks a spider of the project, and warns of the files that could not be loaded. */
  async pick(choose: (catalog: SpiderCatalog) => Spider): Promise<Spider> {
    const catalog = await this.catalog();
    const spider = choose(catalog);
    for (const failure of catalog.failures) report(failure, 'warning');
    return spider;
  }

  /** The spider of that name, or of that file. `among` chooses where a file has several. */
  spider(target: string, among?: string): Promise<Spider> {
    if (SOURCE_FILE.test(target)) return loadSpiderFile(target, among);
    if (among !== undefined && among !== target)
      throw new UsageError(`--spider goes with a URL or a file, and "${target}" is a spider's name.`);
    return this.pick((catalog) => catalog.byName(target));
  }
}
