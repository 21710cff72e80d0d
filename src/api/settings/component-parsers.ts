/*
 * Parsers for the settings that name components, such as middlewares, pipelines and extensions.
 */
import { isPlainObject } from '../../base/options.js';
import type { ComponentClass } from '../components.js';
import { anyValue, parseIfJson, listOf, number, optional, throwInvalidValue, type ValueParser } from './parsers.js';

/** Names a component: by its class, as an instance, by the name of a built-in, or as `./file.ts#Export`. */
export type ComponentRef<T = object> = ComponentClass<T> | T | string;

/**
 * An entry in a list of components. It is a component with its order number, which decides its position in the chain, a
 * component alone, which gets the number 500, or a component with `null`, which removes it.
 */
export type ComponentEntry<T = object> = ComponentRef<T> | readonly [ComponentRef<T>, number | null];

/** Returns a parser for a setting that names one component. The component is not loaded yet. */
export function component<T>(): ValueParser<ComponentRef<T>> {
  return (value, name) => {
    const hasValidType = ['function', 'string', 'object'].includes(typeof value) && !Array.isArray(value);
    if (!value || !hasValidType) return throwInvalidValue(name, "a class, an instance or a component's name", value);
    return value as ComponentRef<T>;
  };
}

/** Returns a parser for a list of components, such as `ITEM_PIPELINES`. */
export function componentList<T>(): ValueParser<readonly ComponentEntry<T>[]> {
  const parseEntry: ValueParser<ComponentEntry<T>> = (value, name) => {
    if (!Array.isArray(value)) return component<T>()(value, name);
    if (value.length !== 2) {
      return throwInvalidValue(name, 'a component or a pair of [component, number or null]', value);
    }
    return [component<T>()(value[0], name), optional(number)(value[1], `The place in ${name}`)];
  };
  return (value, name) => {
    // Scrapy's form, `{ name: order }`, is accepted too, and is easier to type on a command line.
    const isJsonObject = typeof value === 'string' && value.trimStart().startsWith('{');
    const parsed = isJsonObject ? parseIfJson(value, name) : value;
    const entries = isPlainObject(parsed) ? Object.entries(parsed) : listOf(anyValue)(parsed, name);
    return listOf(parseEntry)(entries, name);
  };
}
