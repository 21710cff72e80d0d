/** Counts the records of one page that exporters have not delivered yet, by the tag of each exporter. */
export class PendingRecords {
  private readonly counts = new Map<string, number>();
  private listener: (() => void) | undefined;

  /** The tags of the outputs that still lack a record. */
  get tags(): string[] {
    return [...this.counts.keys()];
  }

  /** Counts a record, and returns the function to call once when it has been delivered. */
  add(tag: string): () => void {
    this.counts.set(tag, (this.counts.get(tag) ?? 0) + 1);
    return () => this.remove(tag);
  }

  /** Calls `listener` when the last pending record is delivered, which may be never. */
  onAllDelivered(listener: () => void): void {
    this.listener = listener;
  }

  private remove(tag: string): void {
    const count = this.counts.get(tag)! - 1;
    if (count > 0) this.counts.set(tag, count);
    else this.counts.delete(tag);
    if (this.counts.size === 0) this.listener?.();
  }
}
