/**
 * Counts the records of one crawled page that exporters have not delivered yet.
 *
 * An exporter, such as that for Elasticsearch, turns each item, or the removal of one, into a record. It keeps the
 * record on disk and sends it to its server in a later batch, often after the page is finished. The ledger, which
 * tracks known pages for recrawls, must not note that an exporter has the page before then, or a page whose batch was
 * lost would never be scraped again. So the ledger keeps one instance for each page, and writes the page's final entry
 * when the counts reach zero.
 *
 * A tag is the stable name by which the ledger knows an exporter's destination.
 */
export class PendingRecords {
  private readonly counts = new Map<string, number>();
  private listener: (() => void) | undefined;

  /** The tags that have at least one undelivered record. */
  get tags(): string[] {
    return [...this.counts.keys()];
  }

  /** Counts a record for `tag`. Returns a function that the exporter calls, exactly once, on the record's delivery. */
  add(tag: string): () => void {
    this.counts.set(tag, (this.counts.get(tag) ?? 0) + 1);
    return () => this.remove(tag);
  }

  /**
   * Sets the function to call when the last pending record is delivered. It is never called if a delivery fails, or if
   * nothing is pending now, so the caller checks `tags` first.
   */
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
