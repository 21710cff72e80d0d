import { testCases } from './reader.js';
import wire from './wire.js';

testCases(wire);
