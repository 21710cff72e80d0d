/**
 * What a function returns that may be synchronous or asynchronous, such as a middleware's method. Callers test the
 * result with `isPromise`, so that a synchronous one does not pay for an `await`.
 */
export type Awaitable<T> = T | PromiseLike<T>;

/** Whether `value` is a promise or another thenable. */
export function isPromise<T>(value: Awaitable<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | null | undefined)?.then === 'function';
}

/**
 * Calls `next` with the value: at once, or when its promise resolves. An error of `next` is thrown in the first case,
 * and rejects the returned promise in the second.
 */
export function andThen<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return isPromise(value) ? value.then(next) : next(value);
}
