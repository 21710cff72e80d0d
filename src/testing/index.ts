// The entry point `tscrapy/testing`: helpers that test spiders with no network.
export type { ContractResult } from './contracts/runner.js';
export type { CallbackOutput } from '../scraper/collect-output.js';
export { makeResponse, responseFromFile, type MakeResponseOptions } from './responses.js';
export { runCallback, runContracts, runSpider, type Page, type SpiderRun, type TestOptions } from './run.js';
