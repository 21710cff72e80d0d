/** What a heap holds. It is in one heap at a time, and knows its place there. */
export interface HeapMember {
  heapIndex: number;
}

/** A binary heap that can also remove any member. */
export class Heap<T extends HeapMember> {
  private readonly members: T[] = [];

  /** `compare` is negative when its first argument comes out first. */
  constructor(private readonly compare: (a: T, b: T) => number) {}

  get first(): T | undefined {
    return this.members[0];
  }

  add(member: T): void {
    this.sift(member, this.members.push(member) - 1);
  }

  /** Does nothing for a member of another heap. */
  remove(member: T): void {
    if (member.heapIndex < 0 || this.members[member.heapIndex] !== member) return;
    const last = this.members.pop()!;
    if (last !== member) this.sift(last, member.heapIndex);
    member.heapIndex = -1;
  }

  /** Moves the gap at `start` up or down to where `member` belongs. */
  private sift(member: T, start: number): void {
    const { members, compare } = this;
    let gap = start;
    const fillFrom = (index: number): void => {
      (members[gap] = members[index]!).heapIndex = gap;
      gap = index;
    };
    while (gap > 0 && compare(member, members[(gap - 1) >> 1]!) < 0) fillFrom((gap - 1) >> 1);
    for (let child = gap * 2 + 1; child < members.length; child = gap * 2 + 1) {
      if (child + 1 < members.length && compare(members[child + 1]!, members[child]!) < 0) child += 1;
      if (compare(members[child]!, member) >= 0) break;
      fillFrom(child);
    }
    (members[gap] = member).heapIndex = gap;
  }
}
