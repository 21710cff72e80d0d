// Loaded into the processes that write fixtures, so that those hold no real machine's name.
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';

os.hostname = () => 'machine';
syncBuiltinESMExports();
