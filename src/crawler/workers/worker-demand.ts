import type { Lease, LeaseBatch, SeedLease } from '../../api/scheduler/request-queue.js';
import type { Serializer } from '../../scheduler/serializer.js';
import type { SentBatch } from './protocol.js';
import type { Account } from './worker-connection.js';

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
  private told: string | undefined;

  constructor(
    private readonly account: Account,
    private readonly packer: Serializer,
  ) {}

  get wanted(): number {
    return Math.max(this.limit - this.dealt.length, 0);
  }

  async ask(limit: number): Promise<SentBatch> {
    this.ready = true;
    this.resting = false;
    this.limit = limit;
    const answered = new Promise<SentBatch>((resolve) => (this.asking = resolve));
    return (await Promise.all([answered, this.returnSurplus()]))[0];
  }

  /** Its word does not count if it has crossed with a call to wake. */
  rest(): void {
    this.resting = this.told !== undefined;
  }

  deal(lease: Lease | SeedLease): void {
    const id = this.account.lend(lease);
    if (!lease.request) {
      this.seeding = id;
      return;
    }
    const { host, hostAbandoned } = lease;
    this.dealt.push({ id, host, hostAbandoned, data: this.packer.toText(lease.request) });
  }

  answer(batch: LeaseBatch): void {
    const { queued, queuedSeeds, finished, anySucceeded, outages, generation } = batch;
    const leases = this.dealt.splice(0);
    this.asking!({ leases, seeding: this.seeding, queued, queuedSeeds, finished, anySucceeded, outages, generation });
    this.limit -= leases.length;
    this.asking = undefined;
    this.seeding = undefined;
    this.told = queueState(batch);
  }

  /** Whether it should ask again. This is said once after each answer. */
  hasNews(batch: LeaseBatch): boolean {
    if (this.told === undefined) return false;
    if (this.dealt.length === 0 && this.seeding === undefined && this.told === queueState(batch)) return false;
    this.told = undefined;
    this.resting = false;
    return true;
  }

  /** It takes nothing more, and gives back what it has not been told of. */
  async fold(): Promise<void> {
    this.ready = false;
    this.limit = 0;
    await this.returnSurplus();
  }

  /** Gives back the leases that the worker has not been told of, and deals it no more until it asks again. */
  async withdraw(): Promise<void> {
    this.limit = 0;
    // Any state of the queue is now news, so the worker is woken to ask.
    if (this.told !== undefined) this.told = '';
    await this.returnSurplus();
  }

  private async returnSurplus(): Promise<void> {
    await Promise.all(this.dealt.splice(this.limit).map(({ id }) => this.account.giveBack(id)));
  }
}

/** What a waiting worker must hear of, as text that is equal for equal states. */
function queueState({ queued, finished, outages }: LeaseBatch): string {
  return `${queued} ${finished} ${outages ? JSON.stringify(outages) : ''}`;
}
