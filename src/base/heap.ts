/** An element of a `Heap`. It can be in one heap at a time. */
export interface HeapMember {
  /** The member's index in its heap, which the heap maintains. It is -1 while the member is in no heap. */
  heapIndex: number;
}

/** A binary heap that can also remove any member in logarithmic time. */
export class Heap<T extends HeapMember> {
  private readonly members: T[] = [];

  /** `compare` returns a negative number if its first argument should come out first. */
  constructor(private readonly compare: (a: T, b: T) => number) {}

  get first(): T | undefined {
    return this.members[0];
  }

  add(member: T): void {
    this.members.push(member);
    this.sift(member, this.members.length - 1);
  }

  /** Removes `member`. It does nothing if the member is in another heap, or in none. */
  remove(member: T): void {
    if (member.heapIndex < 0 || this.members[member.heapIndex] !== member) return;
    const last = this.members.pop()!;
    if (last !== member) this.sift(last, member.heapIndex);
    member.heapIndex = -1;
  }

  /** Moves the gap at `start` up or down to where `member` belongs, and puts `member` there. */
  private sift(member: T, start: number): void {
    const { members, compare } = this;
    let gap = start;
    while (gap > 0) {
      const parent = (gap - 1) >> 1;
      const belongsHigher = compare(member, members[parent]!) < 0;
      if (!belongsHigher) break;
      this.putAt(gap, members[parent]!);
      gap = parent;
    }
    for (let child = gap * 2 + 1; child < members.length; child = gap * 2 + 1) {
      const isRightChildFirst = child + 1 < members.length && compare(members[child + 1]!, members[child]!) < 0;
      if (isRightChildFirst) child += 1;
      if (compare(members[child]!, member) >= 0) break;
      this.putAt(gap, members[child]!);
      gap = child;
    }
    this.putAt(gap, member);
  }

  private putAt(index: number, member: T): void {
    this.members[index] = member;
    member.heapIndex = index;
  }
}
