import { resolve } from 'node:path';
import type { Settings } from '../../api/settings/settings.js';
import { describeValue, UsageError } from '../../base/errors/errors.js';
import type { CrawlerOptions } from '../../crawler/crawler.js';
import { importExport } from '../../crawler/import-file.js';
import { answeredBy, LAST_PLACE, trialCrawler } from '../../crawler/trial.js';
import { FixturePlayer, FixtureRecorder } from '../../downloader/recording/fixtures.js';
import type { Spider, SpiderClass } from '../../spiders/spider.js';
import { builtInContracts } from './built-ins.js';
import type { ContractClass } from './contract.js';
import { planContracts, type Plan } from './plan.js';
import { ContractRunner, type ContractResult } from './runner.js';

export interface CheckOptions extends CrawlerOptions {
  /** `record` saves the responses as fixtures, and `offline` runs on those with no network. */
  mode?: 'live' | 'record' | 'offline';
  /** The folder that a relative `FIXTURES_DIR` starts from. By default it is the current one. */
  root?: string;
}

/** A spider's contracts, read and ready to run. */
export interface Check {
  readonly spider: string;
  readonly plans: readonly Plan[];
  /** A failure for each tag that is malformed. */
  readonly malformed: readonly ContractResult[];
  /** Gives those failures too. `recorded` is the number of fixtures saved. */
  run(): Promise<{ results: ContractResult[]; fixtures: string; recorded: number }>;
}

export async function prepareCheck(
  source: SpiderClass | Spider,
  { mode = 'live', root = '.', ...options }: CheckOptions,
): Promise<Check> {
  const runner = new ContractRunner();
  const recorder = new FixtureRecorder();
  const player = new FixturePlayer(() => fixtures);
  const byMode = {
    live: {},
    record: { DOWNLOADER_MIDDLEWARES: [[recorder, LAST_PLACE]], HTTPCACHE_ENABLED: false },
    offline: answeredBy(player),
  };
  const overrides = { ...byMode[mode], SPIDER_MIDDLEWARES: [[runner, -LAST_PLACE]], DEPTH_LIMIT: 0 };
  const crawler = trialCrawler(source, options, { overrides });
  const { settings, spider } = crawler;
  const fixtures: string = resolve(
    root,
    settings.get('FIXTURES_DIR'),
    encodeURIComponent(spider.name).replace(/^\./, '%2E'),
  );

  const { plans, malformed: faults } = planContracts(spider, [
    ...builtInContracts,
    ...(await customContracts(settings)),
  ]);
  const malformed = faults.map(({ clause, problem }) => ({
    spider: spider.name,
    ...clause,
    passed: false,
    expected: 'a well-formed contract',
    actual: problem,
  }));
  async function run(): ReturnType<Check['run']> {
    if (plans.length === 0) return { results: malformed, fixtures, recorded: 0 };
    runner.load(plans);
    spider.startRequests = () => [];
    await crawler.run();
    const results = [...malformed, ...runner.results()];
    // A site that is down must not cost the fixtures that an earlier recording made.
    const complete = runner.missed.size === 0 && malformed.length === 0;
    const recorded =
      mode === 'record' ? await recorder.save(fixtures, complete, ({ meta }) => !runner.missed.has(meta.contract)) : 0;
    return { results, fixtures, recorded };
  }
  return { spider: spider.name, plans, malformed, run };
}

async function customContracts(settings: Settings): Promise<ContractClass[]> {
  const classes: ContractClass[] = [];
  for (const ref of settings.get('SPIDER_CONTRACTS')) {
    const Class = (typeof ref === 'string' ? await importExport(ref, 'SPIDER_CONTRACTS') : ref) as ContractClass;
    if (typeof Class !== 'function' || typeof Class.tag !== 'string' || !/^(?!(?:url|after)$)[\w-]+$/.test(Class.tag)) {
      throw new UsageError(
        `SPIDER_CONTRACTS has ${describeValue(Class)}. It takes classes with a static tag, such as tag = 'has_header'.`,
      );
    }
    classes.push(Class);
  }
  return classes;
}
