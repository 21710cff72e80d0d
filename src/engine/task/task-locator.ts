import { AsyncLocalStorage } from 'node:async_hooks';
import type { PipelineCall } from '../../pipelines/pipeline-chain.js';
import type { HeldPermit } from '../permits.js';
import type { Task } from './task.js';

// A task is the engine's work on one request, and collects all that the request produces for one atomic commit. When a
// middleware or a pipeline calls `engine.download` or `engine.currentSettle`, the engine must know which task that call
// is for. The engine runs each task within a scope, which Node's AsyncLocalStorage carries across awaits.

/** What the async context says about the code that is running. */
export interface TaskScope {
  /** The task (the work on one request) on whose behalf the code runs. */
  readonly task?: Task;
  /** Set within a pipeline's `processItem`. */
  readonly pipelineCall?: PipelineCall;
  /** Set within a user's download handler: the host slot that the handler's download occupies. */
  readonly handlerPermit?: HeldPermit;
}

/**
 * Finds the task that a component's call to the engine belongs to. A caller can name its request or item, which always
 * finds the right task. Otherwise the async context decides, which a user's queue or event emitter may have lost.
 */
export class TaskLocator {
  private readonly storage = new AsyncLocalStorage<TaskScope>();
  private readonly tasksByItem = new WeakMap<object, Task>();

  /**
   * A request's task is found by searching `listRunningTasks()`. A WeakMap with an entry for every request would slow
   * the garbage collector more than these rare searches cost.
   */
  constructor(private readonly listRunningTasks: () => readonly Task[]) {}

  get scope(): TaskScope | undefined {
    return this.storage.getStore();
  }

  /** Runs `work`, and all that it starts asynchronously, within `scope`. */
  run<T>(scope: TaskScope, work: () => T): T {
    return this.storage.run(scope, work);
  }

  /** Records which task an item belongs to, before the item is passed to a pipeline. */
  registerItem(item: object, task: Task): void {
    this.tasksByItem.set(item, task);
  }

  /**
   * Returns the task of a request or an item, or else the task of the current async context. The task may have ended.
   */
  taskOf(requestOrItem?: object): Task | undefined {
    const currentTask = this.scope?.task;
    if (!requestOrItem || currentTask?.request === requestOrItem) return currentTask;
    const itemTask = this.tasksByItem.get(requestOrItem);
    if (itemTask) return itemTask;
    return this.listRunningTasks().find(({ request }) => request === requestOrItem) ?? currentTask;
  }

  dispose(): void {
    // An enabled AsyncLocalStorage slows every promise of the process.
    this.storage.disable();
  }
}
