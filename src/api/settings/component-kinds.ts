import { isPlainObject } from '../../base/options.js';
import type { ComponentClass } from '../components.js';
import { anything, fromJson, listOf, number, optional, refuse, type Kind } from './kinds.js';

/** A class, a ready instance, a built-in's name, or `./file.ts#Export`. */
export type ComponentRef<T = object> = ComponentClass<T> | T | string;

/** A component alone (its place is 500), with its place, or with `null` to remove it. */
export type ComponentEntry<T = object> = ComponentRef<T> | readonly [ComponentRef<T>, number | null];

export function component<T>(): Kind<ComponentRef<T>> {
  return (value, name) =>
    ['function', 'string', 'object'].includes(typeof value) && value && !Array.isArray(value)
      ? (value as ComponentRef<T>)
      : refuse(name, "a class, an instance or a component's name", value);
}

export function componentList<T>(): Kind<readonly ComponentEntry<T>[]> {
  const entry: Kind<ComponentEntry<T>> = (value, name) => {
    if (!Array.isArray(value)) return component<T>()(value, name);
    if (value.length !== 2) return refuse(name, 'a component or a pair of [component, number or null]', value);
    return [component<T>()(value[0], name), optional(number)(value[1], `The place in ${name}`)];
  };
  return (value, name) => {
    // Scrapy's form, { name: place }, is the easier one to type on a command line.
    const parsed = typeof value === 'string' && value.trimStart().startsWith('{') ? fromJson(value, name) : value;
    return listOf(entry)(isPlainObject(parsed) ? Object.entries(parsed) : listOf(anything)(parsed, name), name);
  };
}
