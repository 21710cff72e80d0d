import inspector, { type Runtime } from 'node:inspector';
import { fileURLToPath } from 'node:url';

/** The file that a class was loaded from, and its line there once types were stripped, which may be a little off. */
export interface ClassLocation {
  readonly file: string;
  readonly line: number;
}

const SLOT = 'tscrapy.located';

/** Asks V8, which knows whichever loader ran the file, and whatever mixins made the class. */
export function locateClasses(classes: readonly object[]): (ClassLocation | undefined)[] {
  const session = new inspector.Session();
  const scripts = new Map<string, string>();
  session.connect();
  session.on('Debugger.scriptParsed', ({ params }) => scripts.set(params.scriptId, params.url));

  // A session with the process's own thread answers at once.
  function ask<T>(method: string, params: object = {}): T {
    let answer: [Error | null, unknown] = [null, undefined];
    session.post(method, params, (error, result) => (answer = [error, result]));
    if (answer[0]) throw answer[0];
    return answer[1] as T;
  }

  function locate(target: object): ClassLocation | undefined {
    // Through a core module, since a test runner may give this code a global object of its own.
    Reflect.set(inspector, Symbol.for(SLOT), target);
    const expression = `process.getBuiltinModule('node:inspector')[Symbol.for('${SLOT}')]`;
    const { objectId } = ask<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression }).result;
    const { internalProperties } = ask<Runtime.GetPropertiesReturnType>('Runtime.getProperties', {
      objectId,
      ownProperties: true,
    });
    const place = internalProperties?.find(({ name }) => name === '[[FunctionLocation]]')?.value?.value as
      { scriptId: string; lineNumber: number } | undefined;
    const url = place && scripts.get(place.scriptId);
    return url ? { file: url.startsWith('file:') ? fileURLToPath(url) : url, line: place.lineNumber + 1 } : undefined;
  }

  try {
    ask('Debugger.enable');
    return classes.map(locate);
  } finally {
    Reflect.deleteProperty(inspector, Symbol.for(SLOT));
    session.disconnect();
  }
}
