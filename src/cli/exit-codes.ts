export const Exit = {
  ok: 0,
  /** Could not start or write its output, or requests failed and none succeeded. */
  failed: 1,
  usage: 2,
  /** Finished, but a callback, middleware or pipeline threw. */
  threw: 3,
  SIGINT: 130,
  SIGTERM: 143,
} as const;
