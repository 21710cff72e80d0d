import { define } from './definition.js';
import { nonNegativeInteger } from './parsers.js';

/** The settings of the session pool. */
// prettier-ignore
export const sessionSettings = {
  SESSION_POOL_SIZE: define(nonNegativeInteger, 0, 'The number of sessions over which requests take turns. Each has its own cookies and its own proxy of `PROXY_POOL`. 0 turns sessions off.'),
  SESSION_MAX_ROTATIONS: define(nonNegativeInteger, 10, 'How many times a blocked request is sent again in another session. These attempts do not count against `RETRY_TIMES`.'),
};
