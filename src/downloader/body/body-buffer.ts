/** Each piece costs about a hundred bytes besides its content, and keeps the whole block that it was cut from alive. */
const MAX_LOOSE_PIECES = 1024;

/** Collects a response's body in memory. A body that arrives in millions of tiny pieces takes no more than its size. */
export class BodyBuffer {
  private blocks: Buffer[] = [];
  private loosePieces = 0;

  add(piece: Buffer): void {
    this.blocks.push(piece);
    this.loosePieces += 1;
    if (this.loosePieces < MAX_LOOSE_PIECES) return;
    const block = Buffer.concat(this.blocks.splice(-this.loosePieces));
    this.blocks.push(block);
    this.loosePieces = 0;
  }

  /** Returns the body, and empties the buffer. */
  take(): Buffer {
    const { blocks } = this;
    this.clear();
    return blocks.length === 1 ? blocks[0]! : Buffer.concat(blocks);
  }

  clear(): void {
    this.blocks = [];
    this.loosePieces = 0;
  }
}
