import type { Logger } from '../../api/context.js';
import type { Settings } from '../../api/settings/settings.js';
import type { JobStore } from '../store/job-store.js';
import type { DataFolder } from './data-folder.js';

/** What the parts of a service share. */
export interface ServiceContext {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly store: JobStore;
  readonly folder: DataFolder;
  /** The machine's name. */
  readonly node: string;
}
