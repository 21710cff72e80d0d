import { AsyncLocalStorage } from 'node:async_hooks';
import type { PipelineCall } from '../../pipelines/pipeline-chain.js';
import type { HeldPermit } from '../permits.js';
import type { Task } from './task.js';

/** On whose behalf a piece of code runs. */
export interface TaskScope {
  readonly task?: Task;
  /** Set within a pipeline's `processItem`. */
  readonly pipelineCall?: PipelineCall;
  /** Set within a download handler of the user's: the permit under which the handler runs. */
  readonly handlerPermit?: HeldPermit;
}

/**
 * Finds the task that a call of the engine belongs to. A caller can name its request or item, which is always right.
 * Otherwise the async context decides, which a user's queue or event emitter may have lost.
 */
export class TaskContext {
  private readonly storage = new AsyncLocalStorage<TaskScope>();
  private readonly itemOwners = new WeakMap<object, Task>();

  /** `runningTasks` lists the tasks in flight. They are searched, since a weak map of all requests slows the collector. */
  constructor(private readonly runningTasks: () => readonly Task[]) {}

  get scope(): TaskScope | undefined {
    return this.storage.getStore();
  }

  run<T>(scope: TaskScope, work: () => T): T {
    return this.storage.run(scope, work);
  }

  registerItem(item: object, task: Task): void {
    this.itemOwners.set(item, task);
  }

  /** The task that `subject` belongs to, or else the task of the current async context. It may have ended. */
  taskOf(subject?: object): Task | undefined {
    const current = this.scope?.task;
    if (!subject || current?.request === subject) return current;
    return this.itemOwners.get(subject) ?? this.runningTasks().find(({ request }) => request === subject) ?? current;
  }

  dispose(): void {
    // While it is enabled, it slows every promise of the process.
    this.storage.disable();
  }
}
