// Keys are kept as the commands that make them, which any server can run. Each character stands for a byte.

const COMMANDS = {
  string: async (client, key) => [['SET', key, await client.getBuffer(key)]],
  list: async (client, key) => [['RPUSH', key, ...(await client.lrangeBuffer(key, 0, -1))]],
  set: async (client, key) => [['SADD', key, ...(await client.smembersBuffer(key))]],
  hash: async (client, key) => [['HSET', key, ...Object.entries(await client.hgetallBuffer(key)).flat()]],
  zset: async (client, key) => [['ZADD', key, ...(await client.zrangeBuffer(key, 0, -1, 'WITHSCORES')).reverse()]],
  stream: async (client, key) =>
    (await client.xrangeBuffer(key, '-', '+')).map(([id, fields]) => ['XADD', key, id, ...fields]),
};

/** One command to a line. Keys that expire within a day are left out, as time would have done. */
export async function dumpKeys(client) {
  const commands = [];
  for (const key of (await client.keys('*')).sort()) {
    const seconds = await client.ttl(key);
    if (seconds === -1 || seconds > 24 * 3600) commands.push(...(await COMMANDS[await client.type(key)](client, key)));
  }
  return commands
    .map((words) => `${JSON.stringify(words.map((word) => Buffer.from(word).toString('latin1')))}\n`)
    .join('');
}

export async function restoreKeys(client, commands) {
  for (const [name, ...words] of commands) await client.call(name, ...words.map((word) => Buffer.from(word, 'latin1')));
}
