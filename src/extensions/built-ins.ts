import type { BuiltIns } from '../core/components.js';
import { CoreStats } from './core-stats.js';
import { LogStats } from './log-stats.js';

export const extensions: BuiltIns<object> = [
  [CoreStats, 0],
  [LogStats, 0],
];
