/** A spider may have left a timer or a connection open. Once the output is out, that must not keep the process alive. */
export async function exit(): Promise<never> {
  // Even an empty write fails on a pipe whose reader has gone.
  for (const stream of [process.stdout, process.stderr])
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve));
  process.exit();
}
