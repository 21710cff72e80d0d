const LARGEST_BATCH = 1000;

/** Gives a function that takes one value, and sends together all that come while `send` is busy or not yet called. */
export function gathering<T, R>(send: (values: T[]) => Promise<R[]>): (value: T) => Promise<R> {
  let batch: { values: T[]; results: Promise<R[]> } | undefined;
  let turn: Promise<unknown> = Promise.resolve();
  return async (value) => {
    if (!batch || batch.values.length === LARGEST_BATCH) {
      const values: T[] = [];
      const start = (): Promise<R[]> => {
        if (batch?.values === values) batch = undefined;
        return send(values);
      };
      batch = { values, results: (turn = turn.then(start, start)) };
    }
    const { results } = batch;
    const index = batch.values.push(value) - 1;
    return (await results)[index]!;
  };
}
