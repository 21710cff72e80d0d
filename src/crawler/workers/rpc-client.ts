import { Batcher } from '../../base/async/batcher.js';
import { Interrupted } from '../../base/errors/errors.js';
import type {
  RpcCall,
  SupervisorEvent,
  SupervisorMethods,
  SupervisorOrder,
  WorkerMessage,
  WorkerReport,
} from './protocol.js';

// Under `--workers`, the parent process (the supervisor) has the queue and the feeds, and its worker processes reach
// them over Node's IPC channel. The supervisor sends back replies, and also orders that nobody has asked for: to wake,
// to apply cookie changes, to close or to abort. A report has the worker's status, and the changes to its stats and
// cookies. protocol.ts describes the messages.

type MethodName = keyof SupervisorMethods;

/** The supervisor decides or commits something after these calls, so a report of the worker's state goes with them. */
const CALLS_WITH_REPORT: ReadonlySet<MethodName> = new Set(['lease', 'enqueue', 'stage', 'settle', 'report', 'end']);

/**
 * Makes a worker process's remote calls to its supervisor. Calls arrive in the order in which they are made. Those of
 * one turn of the event loop travel in one message, since each message wakes the other process.
 */
export class RpcClient {
  /**
   * Returns what has changed since the last report. Only a full report includes `spider.state`, which is slow to
   * compare.
   */
  takeReport: ((isFull: boolean) => WorkerReport) | undefined;
  private readonly pendingCalls = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  private readonly outgoing = new Batcher<RpcCall>((calls) => this.send(calls));
  private lastCallId = 0;

  constructor(private readonly onOrder: (order: SupervisorOrder) => void) {
    process.on('message', (events: SupervisorEvent[]) => {
      for (const event of events) this.onEvent(event);
    });
    process.on('disconnect', () => this.onDisconnect());
  }

  /** Calls a method of the supervisor, and returns its result. Rejects with `Interrupted` if the supervisor is gone. */
  call<Name extends MethodName>(
    name: Name,
    ...args: Parameters<SupervisorMethods[Name]>
  ): Promise<Awaited<ReturnType<SupervisorMethods[Name]>>> {
    return new Promise((resolve, reject) => {
      if (!process.connected) throw new Interrupted();
      this.lastCallId += 1;
      const id = this.lastCallId;
      this.pendingCalls.set(id, { resolve, reject });
      void this.outgoing.add({ id, name, args });
    });
  }

  /** Calls a method of the supervisor without waiting for a reply. */
  post<Name extends MethodName>(name: Name, ...args: Parameters<SupervisorMethods[Name]>): void {
    void this.outgoing.add({ name, args });
    // A line of the log is sent at once, since it may be the last thing that the worker does before a crash.
    if (name === 'log') this.outgoing.flush();
  }

  private onEvent(event: SupervisorEvent): void {
    if (event.kind !== 'reply') {
      this.onOrder(event);
      return;
    }
    this.pendingCalls.get(event.id)?.resolve(event.value);
    this.pendingCalls.delete(event.id);
  }

  private onDisconnect(): void {
    this.onOrder({ kind: 'abort', reason: 'shutdown' });
    for (const call of this.pendingCalls.values()) call.reject(new Interrupted());
  }

  private send(calls: RpcCall[]): void {
    const needsReport = calls.some(({ name }) => CALLS_WITH_REPORT.has(name));
    const needsFullReport = calls.some(({ name }) => name === 'report' || name === 'end');
    const message: WorkerMessage = { report: needsReport ? this.takeReport?.(needsFullReport) : undefined, calls };
    // The send fails only when the supervisor is gone, which `onDisconnect` handles.
    process.send!(message, () => {});
  }
}
