// Runs a spider's contracts (the tests in its callbacks' doc comments) through the real engine.
//
// Each callback with contracts has a plan: its parsed tags, each of which is called a `clause` here. A plan with `@url`
// starts with a request for that URL. A plan with `@after OTHER` takes one of the requests that the callback OTHER has
// returned. The runner puts the callback's name in the request's `meta.contract`, and replaces the request's callback
// with its own, which calls the spider's callback and checks the output. One `@url` plan runs at a time, together with
// the plans that follow from it.
import type { SpiderMiddleware } from '../../api/components.js';
import { bindMethod, type SpiderLike } from '../../api/spider.js';
import { toError } from '../../base/errors/errors.js';
import { userStack } from '../../base/user-stack.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { collectOutput, type CallbackOutput } from '../../scraper/collect-output.js';
import { callbackOf } from '../../spiders/crawl-spider.js';
import { ContractFail } from './contract.js';
import type { CallbackPlan, ContractTag } from './plan.js';

/** The result of one contract tag. */
export interface ContractResult extends ContractTag {
  /** The spider's name. */
  readonly spider: string;
  readonly passed: boolean;
  /** What the contract expected, if it failed. */
  readonly expected?: string;
  /** What happened instead. */
  readonly actual?: string;
}

/** The spider middleware that sends the contracts' requests, drops all other requests, and collects the results. */
export class ContractRunner implements SpiderMiddleware {
  /** The name under which the stats count the requests that `processRequest` drops. */
  readonly dropReason = 'not a contract';
  /** The names of the callbacks whose request failed, was dropped or could not be built. */
  readonly callbacksWithoutResponse = new Set<unknown>();
  /** The failure of each tag that has been checked, or `null` if the tag passed. */
  private readonly checked = new Map<ContractTag, ContractFail | null>();
  private plans: readonly CallbackPlan[] = [];
  /** The plans with `@url` that have yet to start. */
  private unstartedPlans: CallbackPlan[] = [];
  private spider!: SpiderLike;

  /** Sets the plans to run. Call this before the crawl starts. */
  load(plans: readonly CallbackPlan[]): void {
    this.plans = plans;
    this.unstartedPlans = plans.filter(({ request }) => request);
  }

  openSpider(spider: SpiderLike): void {
    this.spider = spider;
    spider.crawler.signals.connect('requestDropped', (request, reason) => {
      const plan = this.plans.find(({ source }) => source.callback === request.meta.contract);
      if (plan) this.recordNoResponse(plan, `${request.toString()} was dropped (${reason})`);
    });
  }

  /**
   * Starts the next plan. The engine calls this whenever the spider is idle, and ends the crawl if nothing gets queued.
   * So if a plan's request is dropped at once, the next plan is started too.
   */
  async *nextRequest(): AsyncIterable<Request> {
    while (this.unstartedPlans.length > 0) {
      const plan = this.unstartedPlans.shift()!;
      const request = await this.prepareRequest(plan, plan.request!);
      if (request) yield request;
      // The engine tries to queue the request before this generator resumes, so a drop has been recorded by now.
      const hasFailedAlready = this.checked.has(plan.source);
      if (!hasFailedAlready) return;
    }
  }

  /** Drops every request that belongs to no contract, since other middlewares may start requests of their own. */
  processRequest(request: Request): Request | null {
    return request.meta.contract === undefined ? null : request;
  }

  /**
   * Returns the results of all the plans. If a callback got no response or threw, only the failure of its `@url` or
   * `@after` is listed, because its other tags could not be checked.
   */
  results(): ContractResult[] {
    const results: ContractResult[] = [];
    for (const { source, after, contracts } of this.plans) {
      if (!this.checked.has(source)) {
        const actual = after ? `none, since ${after} failed` : 'none before the run ended';
        results.push(this.toResult(source, new ContractFail('a response', actual)));
      }
      for (const clause of [source, ...contracts.map((entry) => entry.clause)]) {
        const failure = this.checked.get(clause);
        if (failure !== undefined) results.push(this.toResult(clause, failure));
      }
    }
    return results;
  }

  private toResult(clause: ContractTag, failure: ContractFail | null): ContractResult {
    const result = { spider: this.spider.name, ...clause, passed: !failure };
    return failure ? { ...result, expected: failure.expected, actual: failure.actual } : result;
  }

  /**
   * Lets the plan's contracts adjust a request, and directs its response to `runCallback`. Returns `undefined` if a
   * contract throws.
   */
  private async prepareRequest(plan: CallbackPlan, original: Request): Promise<Request | undefined> {
    let request = original;
    for (const { clause, contract } of plan.contracts) {
      try {
        request = (await contract.adjustRequest?.(request)) ?? request;
      } catch (error) {
        this.checked.set(clause, toContractFail('the request to be adjusted', error));
        this.recordNoResponse(plan, `no request, since ${clause.tag} failed`);
        return undefined;
      }
    }
    const callback = (response: Response, cbKwargs: unknown): unknown => this.runCallback(plan, response, cbKwargs);
    const errback = (error: Error): void => this.recordNoResponse(plan, error.message);
    const meta = { ...request.meta, contract: plan.source.callback };
    return request.replace({ callback, errback, dontFilter: true, meta });
  }

  /** Runs the spider's callback and checks its output. Returns the requests of the plans that come `@after` it. */
  private async runCallback(plan: CallbackPlan, response: Response, cbKwargs: unknown): Promise<Request[]> {
    let output: CallbackOutput;
    try {
      const callback = bindMethod(this.spider, plan.source.callback);
      output = await collectOutput(callback(response, cbKwargs));
    } catch (error) {
      this.checked.set(plan.source, toContractFail('the callback to run to its end', error));
      return [];
    }
    this.checked.set(plan.source, null);

    for (const { clause, contract } of plan.contracts) {
      if (!contract.check) continue;
      try {
        await contract.check(output, response);
        this.checked.set(clause, null);
      } catch (error) {
        this.checked.set(clause, toContractFail('the contract to hold', error));
      }
    }

    const nextPlans = this.plans.filter(({ after }) => after === plan.source.callback);
    const requests = await Promise.all(nextPlans.map((nextPlan) => this.chooseRequest(nextPlan, output.requests)));
    return requests.filter((request) => request !== undefined);
  }

  /**
   * Picks the request for an `@after` plan: the first of `requests` that names the plan's callback, or else the only
   * request.
   */
  private async chooseRequest(plan: CallbackPlan, requests: readonly Request[]): Promise<Request | undefined> {
    const { callback } = plan.source;
    const onlyRequest = requests.length === 1 ? requests[0] : undefined;
    const request = requests.find((candidate) => this.hasCallback(candidate, callback)) ?? onlyRequest;
    if (request) return this.prepareRequest(plan, request);
    const actual =
      requests.length === 0 ? 'no request' : `${requests.length} requests, none with the callback ${callback}`;
    this.checked.set(plan.source, new ContractFail(`a request from ${plan.after}`, actual));
    return undefined;
  }

  /** Whether the request's callback is this method of the spider, given by name or as a function. */
  private hasCallback(request: Request, methodName: string): boolean {
    const callback = callbackOf(request, this.spider);
    return callback === methodName || callback === Reflect.get(this.spider, methodName);
  }

  private recordNoResponse(plan: CallbackPlan, cause: string): void {
    this.callbacksWithoutResponse.add(plan.source.callback);
    if (!this.checked.has(plan.source)) this.checked.set(plan.source, new ContractFail('a response', cause));
  }
}

/**
 * Returns a `ContractFail` as it is. Any other error becomes a failure that shows the error and the user's stack
 * frames.
 */
function toContractFail(expected: string, error: unknown): ContractFail {
  if (error instanceof ContractFail) return error;
  return new ContractFail(expected, [String(toError(error)), userStack(error)].filter(Boolean).join('\n'));
}
