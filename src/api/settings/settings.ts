import { isPlainObject } from '../../base/options.js';
import { closestName } from '../../base/text/spelling.js';
import { clientDefaults } from './client-settings.js';
import type { ComponentEntry } from './component-parsers.js';
import { convertLike, throwInvalidValue } from './parsers.js';
import { settingsRegistry, type SettingValues } from './registry.js';

export type { ComponentEntry };

/** Settings with the exact type of each built-in one. Any other name is a custom setting. */
export type StrictSettings = Partial<SettingValues> & Record<string, unknown>;

type Widened<T> = T extends string ? string : T extends readonly unknown[] ? readonly unknown[] : T;

/**
 * Settings with the types that TypeScript infers for a plain object literal, in which a string literal becomes `string`
 * and a pair becomes an array. The exact values are checked at run time.
 */
export type SettingsInput = { [Name in keyof SettingValues]?: Widened<SettingValues[Name]> } & Record<string, unknown>;

/** The settings from one source, such as the project's config file or the command line. */
export interface SettingsLayer {
  /** Names the source in messages, as in "the environment". */
  readonly source: string;
  readonly values: Readonly<Record<string, unknown>>;
  /** Whether this layer's lists of components replace those of lower layers. By default they are appended to them. */
  readonly replacesComponentLists?: boolean;
}

const ENVIRONMENT_PREFIX = 'TSCRAPY_';

/** The settings whose values from all layers are joined. For any other setting, the highest layer wins. */
const COMPONENT_LISTS = new Set([
  'DOWNLOADER_MIDDLEWARES',
  'SPIDER_MIDDLEWARES',
  'ITEM_PIPELINES',
  'EXTENSIONS',
  'SPIDER_CONTRACTS',
]);

/** Returns its argument. Wrapping a settings object in this call gives it strict types and completion in an editor. */
export function defineSettings(settings: StrictSettings): StrictSettings {
  return settings;
}

/**
 * The layers that the caller supplies around those of the spider and the environment. Each list runs from low to high.
 */
export interface OuterLayers {
  /** The layers that the spider's `customSettings` override, such as the project's settings. */
  readonly base: readonly SettingsLayer[];
  /** The layers that override the spider and the environment, such as the command line. */
  readonly overrides: readonly SettingsLayer[];
}

/** Merges all layers. From lowest to highest they are: `base`, the spider, the environment and `overrides`. */
export function mergeSettings(
  { base, overrides }: OuterLayers,
  spider?: { readonly name: string; readonly customSettings: SettingsLayer['values'] },
): Settings {
  const spiderLayers = spider
    ? [{ source: `the customSettings of spider "${spider.name}"`, values: spider.customSettings }]
    : [];
  return new Settings([...base, ...spiderLayers, environmentLayer(), ...overrides]);
}

/** Returns the settings from environment variables, where `TSCRAPY_NAME` sets `NAME`. */
function environmentLayer(): SettingsLayer {
  const variables = Object.entries(process.env).filter(([name]) => name.startsWith(ENVIRONMENT_PREFIX));
  const values = Object.fromEntries(variables.map(([name, value]) => [name.slice(ENVIRONMENT_PREFIX.length), value]));
  return { source: 'the environment', values };
}

/** The settings of a crawl. They are validated once, when they are merged, and are read-only after that. */
export class Settings {
  /** A message for each unknown name that looks like a misspelling of a built-in setting. */
  readonly warnings: string[] = [];
  private readonly values = new Map<string, unknown>();
  readonly #setNames = new Set<string>();

  /** Merges the `layers` over the defaults. A later layer overrides an earlier one. Throws if a value is invalid. */
  constructor(layers: readonly SettingsLayer[] = []) {
    for (const [name, { defaultValue }] of settingsRegistry) this.values.set(name, defaultValue);
    for (const { source, values, replacesComponentLists } of layers) {
      if (!isPlainObject(values)) throwInvalidValue(`The settings in ${source}`, 'an object', values);
      for (const [name, value] of Object.entries(values)) {
        if (replacesComponentLists && COMPONENT_LISTS.has(name)) this.values.set(name, []);
        if (value !== undefined) this.set(name, value, source);
      }
    }
    for (const [name, value] of clientDefaults(this.get('HTTP_CLIENT'), this.get('CLIENT_PROFILE'))) {
      if (!this.isSet(name)) this.values.set(name, value);
    }
  }

  /** Returns the value of a built-in setting. */
  get<Name extends keyof SettingValues>(name: Name): SettingValues[Name];
  /** Returns the value of a custom setting, or `undefined` if it is not set. */
  get(name: string): unknown;
  get(name: string): unknown {
    return this.values.get(name);
  }

  /**
   * Returns a custom setting, or `defaultValue` if it is not set. A string is converted to the type of `defaultValue`.
   */
  getOr<T>(name: string, defaultValue: T): T {
    return this.values.has(name) ? (convertLike(defaultValue, this.values.get(name), name) as T) : defaultValue;
  }

  /** Whether any source has given the setting a value, even one that equals its default. */
  isSet(name: string): boolean {
    return this.#setNames.has(name);
  }

  /** Returns all settings, including the defaults, as a plain object. */
  toObject(): Record<string, unknown> {
    return Object.fromEntries(this.values);
  }

  private set(name: string, value: unknown, source: string): void {
    this.#setNames.add(name);
    const definition = settingsRegistry.get(name);
    if (!definition) {
      const closest = closestName(name, settingsRegistry.keys());
      if (closest) this.warnings.push(`Unknown setting ${name} in ${source}. Did you mean ${closest}?`);
      this.values.set(name, value);
      return;
    }
    const parsed = definition.parse(value, `${name} (from ${source})`);
    if (COMPONENT_LISTS.has(name)) {
      // The last entry for a component decides its order number, so joining the lists is enough to merge them.
      const earlierEntries = this.values.get(name) as ComponentEntry[];
      this.values.set(name, [...earlierEntries, ...(parsed as ComponentEntry[])]);
    } else {
      this.values.set(name, parsed);
    }
  }
}
