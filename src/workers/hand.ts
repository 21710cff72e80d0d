import type { Lease, LeaseBatch, SeedLease } from '../core/scheduler.js';
import type { Packer } from '../scheduler/packer.js';
import type { Account } from './account.js';
import type { SentBatch } from './protocol.js';

/**
 * What one worker wants of the queue, and what has been dealt to it. Its wish stands after it is answered, so a worker
 * that waits gets its share though a busy one asks first.
 */
export class Hand {
  /** It has asked for leases, so its spider is open. */
  ready = false;
  resting = false;
  /** Answers its call, while it has one. */
  asking: ((batch: SentBatch) => void) | undefined;
  private limit = 0;
  private readonly dealt: SentBatch['leases'][number][] = [];
  private seeding: number | undefined;
  /** How the queue stood when it was last answered. Nothing once it has been woken since. */
  private told: Pick<LeaseBatch, 'queued' | 'finished'> | undefined;

  constructor(
    private readonly account: Account,
    private readonly packer: Packer,
  ) {}

  get wanted(): number {
    return Math.max(this.limit - this.dealt.length, 0);
  }

  async ask(limit: number): Promise<SentBatch> {
    [this.ready, this.resting, this.limit] = [true, false, limit];
    const answered = new Promise<SentBatch>((resolve) => (this.asking = resolve));
    return (await Promise.all([answered, this.returnSurplus()]))[0];
  }

  /** Its word does not count if it has crossed with a call to wake. */
  rest(): void {
    this.resting = this.told !== undefined;
  }

  deal(lease: Lease | SeedLease): void {
    const id = this.account.lend(lease);
    if (lease.request) this.dealt.push({ id, host: lease.host, data: this.packer.toText(lease.request) });
    else this.seeding = id;
  }

  answer({ queued, queuedSeeds, finished }: LeaseBatch): void {
    const leases = this.dealt.splice(0);
    this.asking!({ leases, seeding: this.seeding, queued, queuedSeeds, finished });
    this.limit -= leases.length;
    [this.asking, this.seeding, this.told] = [undefined, undefined, { queued, finished }];
  }

  /** Whether it should ask again. This is said once after each answer. */
  hasNews({ queued, finished }: LeaseBatch): boolean {
    const { told, dealt, seeding } = this;
    const news =
      told && (dealt.length > 0 || seeding !== undefined || told.queued !== queued || told.finished !== finished);
    if (news) [this.told, this.resting] = [undefined, false];
    return news ?? false;
  }

  /** It takes nothing more, and gives back what it has not been told of. */
  async fold(): Promise<void> {
    [this.ready, this.limit] = [false, 0];
    await this.returnSurplus();
  }

  private async returnSurplus(): Promise<void> {
    await Promise.all(this.dealt.splice(this.limit).map(({ id }) => this.account.giveBack(id)));
  }
}
