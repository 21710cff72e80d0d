import { fork, type ChildProcess } from 'node:child_process';
import type { EngineStatus } from '../../api/context.js';
import { Batcher } from '../../base/async/batcher.js';
import { fromStored } from '../../base/storage/stored-value.js';
import type { EngineContext } from '../../engine/engine-context.js';
import { PrometheusMetrics } from '../../plugins/extensions/metrics.js';
import type { Serializer } from '../../scheduler/serializer.js';
import { mergeChanges } from '../../stats/shared-table.js';
import type { Crawler } from '../crawler.js';
import type { Briefing, Call, Dispatch, Ending, Notice, Report, Services } from './protocol.js';
import { Account } from './worker-connection.js';
import { Hand } from './worker-demand.js';

/** A worker reports four times a second. It counts as blocked when this many checks in a row have heard nothing. */
const SILENT_CHECKS = 4;
const CHECK_EVERY_MS = 500;

/** A worker, as the supervisor sees it. */
export class WorkerProcess {
  readonly account: Account;
  readonly hand: Hand;
  /** Resolves when the process is gone and all that it sent has been heard, with how it ended. */
  readonly gone: Promise<string>;
  /** Its latest report's. */
  status: EngineStatus | undefined;
  /** Missing in a worker that died. */
  ending: Ending | undefined;
  private readonly child: ChildProcess;
  /** What is to be told once the process listens. */
  private early: Notice[] | undefined;
  // A send fails only when the process is gone, which `gone` tells.
  private readonly outgoing = new Batcher<Notice>((notices) => void this.child.send(notices, () => {}));
  /** Checks are counted, not timed, so that a supervisor that was blocked itself suspects no worker. */
  private silentChecks = 0;
  private readonly services: Omit<Services, keyof Account>;

  constructor(
    private readonly crawler: Crawler,
    private readonly parts: EngineContext,
    packer: Serializer,
    program: string,
    briefing: Briefing,
  ) {
    this.account = new Account(parts, packer);
    this.hand = new Hand(this.account, packer);
    this.services = {
      lease: (limit) => {
        parts.wake();
        return this.hand.ask(limit);
      },
      rest: () => {
        parts.wake();
        return this.hand.rest();
      },
      log: (line) => crawler.writeLog(line),
      report: () => {},
      end: (ending) => (this.ending = ending),
    };
    this.early = [{ kind: 'cookies', changes: crawler.cookies.snapshot() }];
    this.child = fork(program, { serialization: 'advanced' });
    this.child.on('message', (message: Dispatch | 'listening') => {
      if (message !== 'listening') return void this.receive(message).catch(parts.fail);
      this.child.send(briefing, () => {});
      for (const notice of this.early!) void this.outgoing.add(notice);
      this.early = undefined;
    });
    this.gone = new Promise((resolve) => {
      this.child.on('close', (code, signal) => resolve(signal ?? `exit code ${code}`));
      this.child.on('error', ({ message }) => resolve(message));
    });
    const checks = setInterval(() => void this.checkSilence().catch(parts.fail), CHECK_EVERY_MS).unref();
    void this.gone.then(() => clearInterval(checks));
  }

  tell(notice: Notice): void {
    if (this.early) this.early.push(notice);
    else void this.outgoing.add(notice);
  }

  kill(): void {
    this.child.kill('SIGKILL');
  }

  /** A blocked worker must not keep hosts from the others. It is dealt leases again when it next asks. */
  private async checkSilence(): Promise<void> {
    this.silentChecks += 1;
    if (this.silentChecks < SILENT_CHECKS) return;
    await this.hand.withdraw();
    await this.account.revokePermits();
  }

  private async receive({ report, calls }: Dispatch): Promise<void> {
    this.silentChecks = 0;
    if (report) this.takeIn(report);
    await Promise.all(calls.map((call) => this.serve(call)));
  }

  private async serve({ id, name, args }: Call): Promise<void> {
    const server = name in this.services ? this.services : this.account;
    let value: unknown = null;
    try {
      value = await Reflect.apply(Reflect.get(server, name) as () => unknown, server, args);
    } finally {
      // After a failure of the store the answer is that the call was refused, and the order to abort follows.
      if (id !== undefined) this.tell({ kind: 'answer', id, value });
    }
  }

  private takeIn({ status, stats, cookies, state, samples }: Report): void {
    const { crawler, parts } = this;
    parts.outcomes.add(status, this.status);
    if (status.reason !== this.status?.reason) parts.wake();
    this.status = status;
    mergeChanges(crawler.stats, stats);
    crawler.cookies.adopt(cookies, this);
    for (const [name, text] of state) {
      if (text === null) delete crawler.spider.state[name];
      else Object.assign(crawler.spider.state, fromStored(JSON.parse(text)));
    }
    for (const sample of samples) crawler.getComponent(PrometheusMetrics)?.note?.(sample);
  }
}
