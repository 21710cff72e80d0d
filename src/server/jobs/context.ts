import type { Logger } from '../../api/context.js';
import type { Settings } from '../../api/settings/settings.js';
import type { JobStore } from '../store/job-store.js';
import type { DataFolder } from './data-folder.js';

/** The objects that all parts of a service (one `tscrapy serve` process) share. */
export interface ServiceContext {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly store: JobStore;
  /** The folder that `SERVER_DIR` names, which has each job's files. */
  readonly folder: DataFolder;
  /** The host name of this machine. */
  readonly node: string;
}
