import { isPlainObject } from '../../base/options.js';
import { closestName } from '../../base/text/spelling.js';
import type { ComponentEntry } from './component-kinds.js';
import { convertLike, refuse, type Kind } from './kinds.js';
import { registry, type SettingValues } from './registry.js';

export type { ComponentEntry };

/** Settings with strict types. Names that tscrapy does not know are the user's own. */
export type StrictSettings = Partial<SettingValues> & Record<string, unknown>;

type Widened<T> = T extends string ? string : T extends readonly unknown[] ? readonly unknown[] : T;

/** Settings as a plain object literal is inferred, with words widened to strings and pairs to arrays. */
export type SettingsInput = { [Name in keyof SettingValues]?: Widened<SettingValues[Name]> } & Record<string, unknown>;

/** One source of settings, named as a message would name it. */
export interface SettingsLevel {
  readonly source: string;
  readonly values: Readonly<Record<string, unknown>>;
  /** Its lists of components take the place of those below, and do not add to them. */
  readonly replacesLists?: boolean;
}

const COMPONENT_LISTS = new Set([
  'DOWNLOADER_MIDDLEWARES',
  'SPIDER_MIDDLEWARES',
  'ITEM_PIPELINES',
  'EXTENSIONS',
  'SPIDER_CONTRACTS',
]);

/** Gives a settings object strict types and completion. */
export function defineSettings(settings: StrictSettings): StrictSettings {
  return settings;
}

/** The levels below and above a spider's and the environment's. */
export interface OuterLevels {
  readonly weaker: readonly SettingsLevel[];
  readonly stronger: readonly SettingsLevel[];
}

/** The settings of all levels, each in its place. */
export function stackSettings(
  { weaker, stronger }: OuterLevels,
  spider?: { readonly name: string; readonly customSettings: SettingsLevel['values'] },
): Settings {
  const custom = spider
    ? [{ source: `the customSettings of spider "${spider.name}"`, values: spider.customSettings }]
    : [];
  return new Settings([...weaker, ...custom, environmentLevel(), ...stronger]);
}

/** The `TSCRAPY_*` variables. */
function environmentLevel(): SettingsLevel {
  const variables = Object.entries(process.env).filter(([name]) => name.startsWith('TSCRAPY_'));
  const values = Object.fromEntries(variables.map(([name, value]) => [name.slice('TSCRAPY_'.length), value]));
  return { source: 'the environment', values };
}

/** A crawl's settings: checked once, then read-only. */
export class Settings {
  /** One message for each name that looks like a misspelling. */
  readonly warnings: string[] = [];
  private readonly values = new Map<string, unknown>();

  /** `levels` run from the weakest to the strongest. */
  constructor(levels: readonly SettingsLevel[] = []) {
    for (const [name, { fallback }] of registry) this.values.set(name, fallback);
    for (const { source, values, replacesLists } of levels) {
      if (!isPlainObject(values)) refuse(`The settings in ${source}`, 'an object', values);
      for (const [name, value] of Object.entries(values)) {
        if (replacesLists && COMPONENT_LISTS.has(name)) this.values.set(name, []);
        if (value !== undefined) this.set(name, value, source);
      }
    }
  }

  /** A built-in setting. */
  get<Name extends keyof SettingValues>(name: Name): SettingValues[Name];
  /** A setting of the user's own. */
  get(name: string): unknown;
  get(name: string): unknown {
    return this.values.get(name);
  }

  /** A setting of the user's own, converted to the type of `fallback` where it was given as text. */
  getOr<T>(name: string, fallback: T): T {
    return this.values.has(name) ? (convertLike(fallback, this.values.get(name), name) as T) : fallback;
  }

  toObject(): Record<string, unknown> {
    return Object.fromEntries(this.values);
  }

  private set(name: string, value: unknown, source: string): void {
    const kind: Kind<unknown> | undefined = registry.get(name)?.kind;
    const closest = kind ? undefined : closestName(name, registry.keys());
    if (closest) this.warnings.push(`Unknown setting ${name} in ${source}. Did you mean ${closest}?`);
    const checked = kind ? kind(value, `${name} (from ${source})`) : value;
    // Later entries decide a component's place, so joining the lists is all that merging takes.
    const merged = COMPONENT_LISTS.has(name) && [...(this.values.get(name) as []), ...(checked as [])];
    this.values.set(name, merged || checked);
  }
}
