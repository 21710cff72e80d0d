import { chrome } from './chrome.js';
import { firefox } from './firefox.js';
import type { ProfileName } from './meta.js';
import type { Profile } from './profile.js';

/** The profiles by their names in `CLIENT_PROFILE`. */
export const PROFILES: Readonly<Record<ProfileName, Profile>> = { chrome, firefox };
