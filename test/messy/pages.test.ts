import encodings from './encodings.js';
import markup from './markup.js';
import navigation from './navigation.js';
import { testCases } from './reader.js';

testCases([...encodings, ...navigation, ...markup]);
