import type { Logger } from '../../api/context.js';
import { Notifier } from '../../base/async/notifier.js';
import { asClause } from '../../base/text/wording.js';

/**
 * An operation that the service repeats until it stops. An attempt that fails is followed by the next as usual. Its
 * error is logged only if it differs from the previous attempt's.
 */
export class PeriodicTask {
  /** Why the latest attempt failed, or `undefined` if it succeeded. */
  failure: string | undefined;
  private readonly notifier = new Notifier();
  private isStopped = false;
  private loopEnded: Promise<void> | undefined;

  /** Starts the next attempt without waiting for the interval. */
  readonly wake = this.notifier.notify;

  /** `description` is a verb phrase for the log, which completes "Cannot …". */
  constructor(
    private readonly logger: Logger,
    private readonly description: string,
    private readonly intervalMs: number,
    private readonly operation: () => unknown,
  ) {}

  start(): void {
    this.loopEnded = this.loop();
  }

  /** Stops the repetition, and resolves when the current attempt has ended. */
  async stop(): Promise<void> {
    this.isStopped = true;
    this.wake();
    await this.loopEnded;
  }

  private async loop(): Promise<void> {
    while (!this.isStopped) {
      try {
        await this.operation();
        if (this.failure) this.logger.info(`The service can ${this.description} again.`);
        this.failure = undefined;
      } catch (error) {
        const failure = `Cannot ${this.description}: ${asClause(error)}.`;
        if (failure !== this.failure) this.logger.error(`${failure} It will be tried again.`);
        this.failure = failure;
      }
      await this.notifier.wait(this.intervalMs);
    }
  }
}
