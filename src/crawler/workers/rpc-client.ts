import { Batcher } from '../../base/async/batcher.js';
import { Interrupted } from '../../base/errors/errors.js';
import type { Call, Dispatch, Notice, Report, Services } from './protocol.js';

/** Those after which the supervisor decides or commits something, and so must know how the worker stands. */
const REPORTED: ReadonlySet<keyof Services> = new Set(['lease', 'enqueue', 'stage', 'settle', 'report', 'end']);

/** A worker's line to the supervisor. Calls arrive in the order in which they are made. */
export class Line {
  /** Gives what has changed since it was last asked. Only a `whole` report need have what is slow to find out. */
  takeReport: ((whole: boolean) => Report) | undefined;
  private readonly unanswered = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  private readonly outgoing = new Batcher<Call>((calls) => this.send(calls));
  private calls = 0;

  constructor(hear: (notice: Exclude<Notice, { kind: 'answer' }>) => void) {
    const take = (notice: Notice): void => {
      if (notice.kind !== 'answer') return hear(notice);
      this.unanswered.get(notice.id)?.resolve(notice.value);
      this.unanswered.delete(notice.id);
    };
    process.on('message', (notices: Notice[]) => notices.forEach(take));
    process.on('disconnect', () => {
      hear({ kind: 'abort', reason: 'shutdown' });
      for (const call of this.unanswered.values()) call.reject(new Interrupted());
    });
  }

  call<Name extends keyof Services>(
    name: Name,
    ...args: Parameters<Services[Name]>
  ): Promise<Awaited<ReturnType<Services[Name]>>> {
    return new Promise((resolve, reject) => {
      if (!process.connected) throw new Interrupted();
      this.unanswered.set(++this.calls, { resolve, reject });
      void this.outgoing.add({ id: this.calls, name, args });
    });
  }

  /** A call that nothing waits for. */
  post<Name extends keyof Services>(name: Name, ...args: Parameters<Services[Name]>): void {
    void this.outgoing.add({ name, args });
    // A line of the log may be the last thing that a worker does.
    if (name === 'log') this.outgoing.flush();
  }

  private send(calls: Call[]): void {
    const whole = calls.some(({ name }) => name === 'report' || name === 'end');
    const report = calls.some(({ name }) => REPORTED.has(name)) ? this.takeReport?.(whole) : undefined;
    // It fails only when the supervisor is gone, which `disconnect` tells.
    process.send!({ report, calls } satisfies Dispatch, () => {});
  }
}
