import encodings from './encodings.js';
import markup from './markup.js';
import navigation from './navigation.js';
import wire from './wire.js';

export const cases = [...encodings, ...wire, ...navigation, ...markup];
