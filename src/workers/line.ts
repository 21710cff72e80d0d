import { Interrupted } from '../core/errors.js';
import type { Call, Notice, Report, Services } from './protocol.js';

/** Those after which the supervisor decides or commits something, and so must know how the worker stands. */
const REPORTED: ReadonlySet<keyof Services> = new Set(['lease', 'enqueue', 'stage', 'settle', 'report', 'end']);

/** A worker's line to the supervisor. Calls arrive in the order in which they are made. */
export class Line {
  /** Gives what has changed since it was last asked. Only a `whole` report need have what is slow to find out. */
  takeReport: ((whole: boolean) => Report) | undefined;
  private readonly unanswered = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  private calls = 0;

  constructor(hear: (notice: Exclude<Notice, { kind: 'answer' }>) => void) {
    process.on('message', (notice: Notice) => {
      if (notice.kind !== 'answer') return hear(notice);
      this.unanswered.get(notice.id)?.resolve(notice.value);
      this.unanswered.delete(notice.id);
    });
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
      this.send({ id: this.calls, name, args });
    });
  }

  /** A call that nothing waits for. */
  post<Name extends keyof Services>(name: Name, ...args: Parameters<Services[Name]>): void {
    this.send({ name, args });
  }

  private send(call: Call): void {
    const report = REPORTED.has(call.name)
      ? this.takeReport?.(call.name === 'report' || call.name === 'end')
      : undefined;
    // It fails only when the supervisor is gone, which `disconnect` tells.
    process.send!({ ...call, report }, () => {});
  }
}
