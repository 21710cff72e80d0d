import { readsAll } from './reader.js';
import wire from './wire.js';

readsAll(wire);
