import { resolve } from 'node:path';
import type { Settings } from '../../api/settings/settings.js';
import { describeValue, UsageError } from '../../base/errors/errors.js';
import type { CrawlerOptions } from '../../crawler/crawler.js';
import { importExport } from '../../crawler/import-file.js';
import { offlineSettings, INNERMOST_ORDER, noStartRequests, createTrialCrawler } from '../../crawler/trial.js';
import { FixturePlayer, FixtureRecorder } from '../../downloader/recording/fixtures.js';
import type { Spider, SpiderClass } from '../../spiders/spider.js';
import { builtInContracts } from './built-ins.js';
import type { ContractClass } from './contract.js';
import { planContracts, type CallbackPlan } from './plan.js';
import { ContractRunner, type ContractResult } from './runner.js';

// Sets up a run of one spider's contracts, for `tscrapy check` and `runContracts`. A contract is a tag in a callback's
// doc comment, such as `@returns items 1`. A plan is the test of one callback: where its response comes from, and the
// contracts to check. A `clause` is one tag with its location. A fixture is a response that is saved in a file, so that
// the check can run offline.

/** Matches a name that a custom contract can have as its tag. `url` and `after` are reserved. */
const CUSTOM_TAG = /^(?!(?:url|after)$)[\w-]+$/;

/** The options of `prepareCheck`. */
export interface CheckOptions extends CrawlerOptions {
  /** `live` uses the network, `record` also saves the responses as fixtures, and `offline` uses only the fixtures. */
  mode?: 'live' | 'record' | 'offline';
  /** The folder that a relative `FIXTURES_DIR` starts from. The default is the current folder. */
  root?: string;
}

/** The result of running a spider's contracts. */
export interface CheckReport {
  /** Includes the failures of malformed tags. */
  readonly results: ContractResult[];
  /** The folder of the spider's fixtures. */
  readonly fixturesDir: string;
  /** How many fixtures were saved. */
  readonly recordedCount: number;
}

/** A spider's contracts (the tests in its callbacks' doc comments), parsed and ready to run. */
export interface ContractCheck {
  /** The spider's name. */
  readonly spider: string;
  readonly plans: readonly CallbackPlan[];
  /** A failure for each tag that is malformed. */
  readonly malformed: readonly ContractResult[];
  run(): Promise<CheckReport>;
}

/** Reads a spider's contracts, and creates the crawler that will run them. */
export async function prepareCheck(
  source: SpiderClass | Spider,
  { mode = 'live', root = '.', ...options }: CheckOptions,
): Promise<ContractCheck> {
  const runner = new ContractRunner();
  const recorder = new FixtureRecorder();
  // The player takes a function, because the folder is known only once the crawler exists, and the crawler needs the
  // player.
  const player = new FixturePlayer(() => fixturesDir);
  // `INNERMOST_ORDER` puts the recorder next to the network, where it sees each response before other middlewares do.
  const settingsByMode = {
    live: {},
    record: { DOWNLOADER_MIDDLEWARES: [[recorder, INNERMOST_ORDER]], HTTPCACHE_ENABLED: false },
    offline: offlineSettings(player),
  };
  // With the lowest order, the runner is the last spider middleware to see each request, whichever middleware made it.
  const overrides = { ...settingsByMode[mode], SPIDER_MIDDLEWARES: [[runner, -INNERMOST_ORDER]], DEPTH_LIMIT: 0 };
  // A trial crawler has the project's settings but no pipelines, and stores nothing. The runner makes all its requests.
  const crawler = createTrialCrawler(source, options, { overrides, startRequests: noStartRequests });
  const { settings, spider } = crawler;
  // The name is encoded, with a leading dot too, so that it cannot be a path or `..`.
  const folderName = encodeURIComponent(spider.name).replace(/^\./, '%2E');
  const fixturesDir: string = resolve(root, settings.get('FIXTURES_DIR'), folderName);

  const contractClasses = [...builtInContracts, ...(await loadCustomContracts(settings))];
  const { plans, malformed: malformedTags } = planContracts(spider, contractClasses);
  const malformed = malformedTags.map(({ clause, problem }) => ({
    spider: spider.name,
    ...clause,
    passed: false,
    expected: 'a well-formed contract',
    actual: problem,
  }));

  async function saveFixtures(): Promise<number> {
    const { callbacksWithoutResponse } = runner;
    // Only a complete run replaces all the fixtures, so that the earlier recording of a site that is down now is kept.
    const isComplete = callbacksWithoutResponse.size === 0 && malformed.length === 0;
    // `meta.contract` names the callback whose test made a request. Nothing is saved of a test that got no response.
    return recorder.save(fixturesDir, isComplete, ({ meta }) => !callbacksWithoutResponse.has(meta.contract));
  }

  async function run(): Promise<CheckReport> {
    if (plans.length === 0) return { results: malformed, fixturesDir, recordedCount: 0 };
    runner.load(plans);
    await crawler.run();
    const results = [...malformed, ...runner.results()];
    const recordedCount = mode === 'record' ? await saveFixtures() : 0;
    return { results, fixturesDir, recordedCount };
  }

  return { spider: spider.name, plans, malformed, run };
}

async function loadCustomContracts(settings: Settings): Promise<ContractClass[]> {
  const classes: ContractClass[] = [];
  for (const entry of settings.get('SPIDER_CONTRACTS')) {
    const Class = (typeof entry === 'string' ? await importExport(entry, 'SPIDER_CONTRACTS') : entry) as ContractClass;
    const isContractClass = typeof Class === 'function' && typeof Class.tag === 'string' && CUSTOM_TAG.test(Class.tag);
    if (!isContractClass) {
      throw new UsageError(
        `SPIDER_CONTRACTS has ${describeValue(Class)}. It takes classes with a static tag, such as tag = 'has_header'.`,
      );
    }
    classes.push(Class);
  }
  return classes;
}
