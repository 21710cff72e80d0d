import type { SpiderMiddleware } from '../../api/components.js';
import { bindMethod, type SpiderLike } from '../../api/spider.js';
import { toError } from '../../base/errors/errors.js';
import { userStack } from '../../base/user-stack.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { gather, type CallbackOutput } from '../../scraper/gather.js';
import { callbackOf } from '../../spiders/crawl-spider.js';
import { ContractFail } from './contract.js';
import type { Clause, Plan } from './plan.js';

/** What one contract came to. */
export interface ContractResult extends Clause {
  readonly spider: string;
  readonly passed: boolean;
  readonly expected?: string;
  readonly actual?: string;
}

/** Runs a spider's contracts through the engine, one `@url` with all that comes after it at a time. */
export class ContractRunner implements SpiderMiddleware {
  readonly dropReason = 'not a contract';
  /** The callbacks that got no response. */
  readonly missed = new Set<unknown>();
  private readonly verdicts = new Map<Clause, ContractFail | null>();
  private plans: readonly Plan[] = [];
  private waiting: Plan[] = [];
  private spider!: SpiderLike;

  load(plans: readonly Plan[]): void {
    this.plans = plans;
    this.waiting = plans.filter(({ request }) => request);
  }

  openSpider(spider: SpiderLike): void {
    this.spider = spider;
    spider.crawler.signals.connect('requestDropped', (request, reason) => {
      const plan = this.plans.find(({ source }) => source.callback === request.meta.contract);
      if (plan) this.miss(plan, `${request.toString()} was dropped (${reason})`);
    });
  }

  /** Asked whenever the spider is idle. The crawl ends if nothing is queued then, so a request that is dropped is followed by the next. */
  async *nextRequest(): AsyncIterable<Request> {
    for (let plan; (plan = this.waiting.shift());) {
      yield* await this.prepare(plan, plan.request!);
      if (!this.verdicts.has(plan.source)) return;
    }
  }

  /** Other middlewares may start requests of their own. */
  processRequest(request: Request): Request | null {
    return request.meta.contract === undefined ? null : request;
  }

  /** The contracts of a callback that did not get its response and run to its end are left out: that one failure says all. */
  results(): ContractResult[] {
    return this.plans.flatMap(({ source, after, contracts }) => {
      const unreached = new ContractFail(
        'a response',
        after ? `none, since ${after} failed` : 'none before the run ended',
      );
      const verdicts = new Map([[source, unreached], ...this.verdicts]);
      return [source, ...contracts.map(({ clause }) => clause)].flatMap((clause) => {
        const failure = verdicts.get(clause);
        if (failure === undefined) return [];
        const why = failure && { expected: failure.expected, actual: failure.actual };
        return { spider: this.spider.name, ...clause, passed: !failure, ...why };
      });
    });
  }

  private async prepare(plan: Plan, given: Request): Promise<Request[]> {
    let request = given;
    for (const { clause, contract } of plan.contracts) {
      try {
        request = (await contract.adjustRequest?.(request)) ?? request;
      } catch (error) {
        this.verdicts.set(clause, thrown('the request to be adjusted', error));
        this.miss(plan, `no request, since ${clause.tag} failed`);
        return [];
      }
    }
    const callback = (response: Response, cbKwargs: unknown): unknown => this.run(plan, response, cbKwargs);
    const errback = (error: Error): void => this.miss(plan, error.message);
    return [
      request.replace({
        callback,
        errback,
        dontFilter: true,
        meta: { ...request.meta, contract: plan.source.callback },
      }),
    ];
  }

  private async run(plan: Plan, response: Response, cbKwargs: unknown): Promise<Request[]> {
    let output: CallbackOutput;
    try {
      output = await gather(bindMethod(this.spider, plan.source.callback)(response, cbKwargs));
    } catch (error) {
      this.verdicts.set(plan.source, thrown('the callback to run to its end', error));
      return [];
    }
    this.verdicts.set(plan.source, null);
    for (const { clause, contract } of plan.contracts) {
      try {
        if (contract.check) this.verdicts.set(clause, (await contract.check(output, response), null));
      } catch (error) {
        this.verdicts.set(clause, thrown('the contract to hold', error));
      }
    }
    const followers = this.plans.filter(({ after }) => after === plan.source.callback);
    return (await Promise.all(followers.map((follower) => this.follow(follower, output.requests)))).flat();
  }

  /** Of several requests, a callback gets the first that names it. */
  private async follow(plan: Plan, requests: readonly Request[]): Promise<Request[]> {
    const { callback } = plan.source;
    const request =
      requests.find((one) => this.names(one, callback)) ?? (requests.length === 1 ? requests[0] : undefined);
    if (request) return this.prepare(plan, request);
    const actual =
      requests.length === 0 ? 'no request' : `${requests.length} requests, none with the callback ${callback}`;
    this.verdicts.set(plan.source, new ContractFail(`a request from ${plan.after}`, actual));
    return [];
  }

  private names(request: Request, method: string): boolean {
    const named = callbackOf(request, this.spider);
    return named === method || named === Reflect.get(this.spider, method);
  }

  private miss(plan: Plan, why: string): void {
    this.missed.add(plan.source.callback);
    if (!this.verdicts.has(plan.source)) this.verdicts.set(plan.source, new ContractFail('a response', why));
  }
}

function thrown(expected: string, error: unknown): ContractFail {
  if (error instanceof ContractFail) return error;
  return new ContractFail(expected, [String(toError(error)), userStack(error)].filter(Boolean).join('\n'));
}
