import encodings from './encodings.js';
import markup from './markup.js';
import navigation from './navigation.js';
import { readsAll } from './reader.js';

readsAll([...encodings, ...navigation, ...markup]);
