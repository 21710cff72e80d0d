import type { Kind } from './kinds.js';

export interface Definition<T> {
  readonly kind: Kind<T>;
  readonly fallback: T;
  readonly doc: string;
}

export const define = <T>(kind: Kind<T>, fallback: NoInfer<T>, doc: string): Definition<T> => ({ kind, fallback, doc });
