// Sizes Node's thread pool, on which DNS lookups run. Each lookup blocks a thread until the DNS server answers, and
// Node gives lookups only half of the pool. With its default of four threads, two dead names delay all other hosts.
//
// Node reads the size from the environment when it first uses the pool, and never changes it.

/** The command's own size. It is chosen before any setting is known, and allows 64 lookups at once. */
const COMMAND_POOL_SIZE = '128';
/** Node allows no more. */
const MAX_POOL_SIZE = 1024;
/** These threads serve the lookups of direct downloads, which `CONCURRENT_REQUESTS` does not count. */
const SPARE_THREADS = 16;

/** Enlarges this process's pool, unless the user has chosen a size. It must run before any ES module is loaded. */
export function enlargeThreadPool(): void {
  process.env.UV_THREADPOOL_SIZE ||= COMMAND_POOL_SIZE;
}

/**
 * Returns the environment for a worker process that runs up to `concurrency` downloads. Unless the user has chosen a
 * size, its pool is as large as it needs, since many workers with the command's size could exceed a limit on threads.
 */
export function workerEnvironment(concurrency: number): NodeJS.ProcessEnv {
  const size = process.env.UV_THREADPOOL_SIZE || COMMAND_POOL_SIZE;
  if (size !== COMMAND_POOL_SIZE) return process.env;
  return { ...process.env, UV_THREADPOOL_SIZE: String(Math.min(2 * concurrency + SPARE_THREADS, MAX_POOL_SIZE)) };
}
