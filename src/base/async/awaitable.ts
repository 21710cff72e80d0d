/** What a hook returns. Callers await only real promises, so a synchronous hook costs no turn of the event loop. */
export type Awaitable<T> = T | PromiseLike<T>;

/** Whether `value` is a promise or another thenable. */
export function isPromise<T>(value: Awaitable<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | null | undefined)?.then === 'function';
}

/** Calls `next` with the value: at once, or when its promise resolves. */
export function andThen<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return isPromise(value) ? value.then(next) : next(value);
}
