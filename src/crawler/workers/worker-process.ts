import { fork, type ChildProcess } from 'node:child_process';
import type { EngineStatus } from '../../api/context.js';
import { Batcher } from '../../base/async/batcher.js';
import { fromStored } from '../../base/storage/stored-value.js';
import type { EngineContext } from '../../engine/engine-context.js';
import { PrometheusMetrics } from '../../plugins/extensions/metrics.js';
import type { Serializer } from '../../scheduler/serializer.js';
import { mergeStatChanges } from '../../stats/change-tracking-table.js';
import type { Crawler } from '../crawler.js';
import { workerEnvironment } from '../process/thread-pool.js';
import type {
  InitMessage,
  ExitInfo,
  RpcCall,
  SupervisorEvent,
  SupervisorMethods,
  WorkerMessage,
  WorkerReport,
} from './protocol.js';
import { WorkerConnection } from './worker-connection.js';
import { WorkerDemand } from './worker-demand.js';

// The supervisor is the parent process, and has the crawl store: the queue, and the download slots (permits) of the
// hosts. A worker process runs the spider and uses the store by remote calls. Its messages may also carry a report of
// its status and of the changes to its stats, cookies and spider state. protocol.ts describes the messages.

/** A worker reports four times a second. It counts as blocked when this many checks in a row find no new message. */
const MAX_SILENT_CHECKS = 4;
const CHECK_INTERVAL_MS = 500;

/** The supervisor's handle on one worker process of `--workers`. It starts the process and handles its messages. */
export class WorkerProcess {
  /** What the worker holds of the crawl store. */
  readonly connection: WorkerConnection;
  /** How many requests the worker wants. */
  readonly demand: WorkerDemand;
  /** Resolves with the exit code or signal, in words, once the process has ended and all its messages have arrived. */
  readonly exited: Promise<string>;
  /** The status in the worker's latest report. */
  status: EngineStatus | undefined;
  /** What the worker said at its end. It stays unset if the worker crashes. */
  exitInfo: ExitInfo | undefined;
  private readonly child: ChildProcess;
  /** The events that wait until the process listens for messages. It is unset from then on. */
  private earlyEvents: SupervisorEvent[] | undefined;
  private readonly outgoing = new Batcher<SupervisorEvent>((events) => this.sendNow(events));
  /** Checks are counted and not timed, so that a supervisor that was itself blocked does not suspect its workers. */
  private silentChecks = 0;
  /** The methods that a worker can call, apart from those that `connection` implements. */
  private readonly ownMethods: Omit<SupervisorMethods, keyof WorkerConnection>;

  constructor(
    private readonly crawler: Crawler,
    private readonly context: EngineContext,
    serializer: Serializer,
    programPath: string,
    private readonly initMessage: InitMessage,
  ) {
    this.connection = new WorkerConnection(context, serializer);
    this.demand = new WorkerDemand(this.connection, serializer);
    this.ownMethods = {
      lease: (limit) => {
        context.wake();
        return this.demand.request(limit);
      },
      reportIdle: () => {
        context.wake();
        this.demand.markIdle();
      },
      log: (line) => crawler.writeLog(line),
      report: () => {},
      end: (exitInfo) => {
        this.exitInfo = exitInfo;
      },
    };
    this.earlyEvents = [{ kind: 'cookies', changes: crawler.cookies.snapshot() }];

    const env = workerEnvironment(crawler.settings.get('CONCURRENT_REQUESTS'));
    this.child = fork(programPath, { serialization: 'advanced', env });
    this.child.on('message', (message: WorkerMessage | 'listening') => {
      if (message === 'listening') this.onListening();
      else this.onMessage(message).catch(context.fail);
    });
    this.exited = new Promise((resolve) => {
      this.child.on('close', (code, signal) => resolve(signal ?? `exit code ${code}`));
      this.child.on('error', ({ message }) => resolve(message));
    });
    const checkTimer = setInterval(() => void this.checkIfBlocked().catch(context.fail), CHECK_INTERVAL_MS).unref();
    void this.exited.then(() => clearInterval(checkTimer));
  }

  /** Sends an event to the worker, together with the others of this turn of the event loop. */
  send(event: SupervisorEvent): void {
    if (this.earlyEvents) this.earlyEvents.push(event);
    else void this.outgoing.add(event);
  }

  kill(): void {
    this.child.kill('SIGKILL');
  }

  private sendNow(message: InitMessage | SupervisorEvent[]): void {
    // A send fails only when the process is gone, which `exited` reports.
    this.child.send(message, () => {});
  }

  private onListening(): void {
    const events = this.earlyEvents!;
    this.earlyEvents = undefined;
    this.sendNow(this.initMessage);
    for (const event of events) this.send(event);
  }

  /** A worker whose event loop is blocked must not keep host slots and unsent requests from the other workers. */
  private async checkIfBlocked(): Promise<void> {
    this.silentChecks += 1;
    if (this.silentChecks < MAX_SILENT_CHECKS) return;
    await this.demand.suspend();
    await this.connection.revokePermits();
  }

  private async onMessage({ report, calls }: WorkerMessage): Promise<void> {
    this.silentChecks = 0;
    if (report) this.applyReport(report);
    await Promise.all(calls.map((call) => this.runCall(call)));
  }

  private async runCall({ id, name, args }: RpcCall): Promise<void> {
    const target = name in this.ownMethods ? this.ownMethods : this.connection;
    const method = Reflect.get(target, name) as (...args: readonly unknown[]) => unknown;
    let value: unknown = null;
    try {
      value = await method.call(target, ...args);
    } finally {
      // If the store has failed, the reply is `null`, which means "refused". The order to abort follows it.
      if (id !== undefined) this.send({ kind: 'reply', id, value });
    }
  }

  /** Merges the worker's counts, stats, cookies and spider state into the supervisor's. */
  private applyReport({ status, stats, cookies, spiderState, samples }: WorkerReport): void {
    const { crawler, context } = this;
    // A status has the worker's running totals, so only the growth since its previous one is added.
    context.outcomes.addWorkerCounts(status, this.status);
    if (status.reason !== this.status?.reason) context.wake();
    this.status = status;
    mergeStatChanges(crawler.stats, stats);
    // Naming this worker as the source keeps its own changes from being sent back to it.
    crawler.cookies.applyFromWorker(cookies, this);
    for (const [name, text] of spiderState) {
      if (text === null) delete crawler.spider.state[name];
      else Object.assign(crawler.spider.state, fromStored(JSON.parse(text)));
    }
    for (const sample of samples) crawler.getComponent(PrometheusMetrics)?.recordSample?.(sample);
  }
}
