import inspector, { type Runtime } from 'node:inspector';
import { fileURLToPath } from 'node:url';

/**
 * Where a class is defined. `line` counts in the code that ran, so it can differ a little from the TypeScript source.
 */
export interface ClassLocation {
  readonly file: string;
  readonly line: number;
}

/** The value of a function's internal property `[[FunctionLocation]]`. `lineNumber` counts from 0. */
interface FunctionLocation {
  readonly scriptId: string;
  readonly lineNumber: number;
}

/** The key of the symbol under which a class is passed to the inspector. */
const HANDOVER_KEY = 'tscrapy.located';

/**
 * Returns the source location of each class, or `undefined` for a class that comes from no file. The locations come
 * from V8's inspector, which knows them whichever loader ran the file, and also for classes that mixins created.
 * `tscrapy check` needs them in order to read the doc comments of a spider's methods.
 */
export function locateClasses(classes: readonly object[]): (ClassLocation | undefined)[] {
  const session = new inspector.Session();
  const urlsByScriptId = new Map<string, string>();
  session.connect();
  session.on('Debugger.scriptParsed', ({ params }) => urlsByScriptId.set(params.scriptId, params.url));
  try {
    // Enabling the debugger emits `scriptParsed` for every script that is already loaded.
    postSync(session, 'Debugger.enable');
    return classes.map((target) => {
      const location = findFunctionLocation(session, target);
      const url = location && urlsByScriptId.get(location.scriptId);
      if (!url) return undefined;
      return { file: url.startsWith('file:') ? fileURLToPath(url) : url, line: location.lineNumber + 1 };
    });
  } finally {
    Reflect.deleteProperty(inspector, Symbol.for(HANDOVER_KEY));
    session.disconnect();
  }
}

function findFunctionLocation(session: inspector.Session, target: object): FunctionLocation | undefined {
  // The inspector can reach an object only by evaluating an expression. The class is put on a core module and not on
  // `globalThis`, because a test runner may give this code a global object of its own.
  Reflect.set(inspector, Symbol.for(HANDOVER_KEY), target);
  const expression = `process.getBuiltinModule('node:inspector')[Symbol.for('${HANDOVER_KEY}')]`;
  const { objectId } = postSync<Runtime.EvaluateReturnType>(session, 'Runtime.evaluate', { expression }).result;
  const { internalProperties } = postSync<Runtime.GetPropertiesReturnType>(session, 'Runtime.getProperties', {
    objectId,
    ownProperties: true,
  });
  const property = internalProperties?.find(({ name }) => name === '[[FunctionLocation]]');
  return property?.value?.value as FunctionLocation | undefined;
}

/** Sends a command to the inspector. A session with the current thread calls the callback before `post` returns. */
function postSync<Result>(session: inspector.Session, method: string, params: object = {}): Result {
  const reply: { error?: Error | null; result?: unknown } = {};
  session.post(method, params, (error, result) => {
    reply.error = error;
    reply.result = result;
  });
  if (reply.error) throw reply.error;
  return reply.result as Result;
}
