import type { ValueParser } from './parsers.js';

/** Describes one built-in setting. */
export interface SettingDefinition<T> {
  /** Validates a value that a user has given, and converts it from text if necessary. */
  readonly parse: ValueParser<T>;
  readonly defaultValue: T;
  /** The setting's description in docs/settings.md, in Markdown. It must make sense on its own. */
  readonly doc: string;
}

/** Defines a setting by its parser, its default value and its description. */
export const define = <T>(parse: ValueParser<T>, defaultValue: NoInfer<T>, doc: string): SettingDefinition<T> => ({
  parse,
  defaultValue,
  doc,
});
