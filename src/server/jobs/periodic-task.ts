import type { Logger } from '../../api/context.js';
import { Notifier } from '../../base/async/notifier.js';
import { asClause } from '../../base/text/wording.js';

/** Work that a service repeats until it stops. A failure is logged once, and the work is tried again. */
export class Chore {
  /** Why its latest turn failed. */
  failure: string | undefined;
  private readonly alarm = new Notifier();
  private stopped = false;
  private looping: Promise<void> | undefined;

  /** Has the next turn begin now. */
  readonly wake = this.alarm.notify;

  /** `what` completes "Cannot …". */
  constructor(
    private readonly logger: Logger,
    private readonly what: string,
    private readonly everyMs: number,
    private readonly work: () => unknown,
  ) {}

  start(): void {
    this.looping = this.loop();
  }

  /** Resolves when the turn under way is over. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.wake();
    await this.looping;
  }

  private async loop(): Promise<void> {
    while (!this.stopped) {
      try {
        await this.work();
        if (this.failure) this.logger.info(`The service can ${this.what} again.`);
        this.failure = undefined;
      } catch (error) {
        const failure = `Cannot ${this.what}: ${asClause(error)}.`;
        if (failure !== this.failure) this.logger.error(`${failure} It will be tried again.`);
        this.failure = failure;
      }
      await this.alarm.wait(this.everyMs);
    }
  }
}
