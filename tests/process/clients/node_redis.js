// Usage: node node_redis.js HOST PORT KEY KEY KEY, on an empty store. Prints "passed".
'use strict';

const { deepStrictEqual: same, rejects } = require('assert');
const { createClient, WatchError } = require('redis');

const [host, port, ...keys] = process.argv.slice(2);
const [a, b, c] = keys;

async function types(client) {
  same(await client.set('string', 'text', { EX: 100 }), 'OK');
  same(await client.get('string'), 'text');
  same(await client.hSet('hash', { a: '1', b: '2' }), 2);
  same({ ...await client.hGetAll('hash') }, { a: '1', b: '2' });
  same(await client.rPush(a, ['x', 'y']), 2);
  same(await client.lMove(a, b, 'LEFT', 'RIGHT'), 'x');
  same(await client.sAdd('set', ['x', 'y']), 2);
  same((await client.sMembers('set')).sort(), ['x', 'y']);
  same(await client.zAdd('zset', [{ value: 'x', score: 2.5 }, { value: 'y', score: 1 }]), 2);
  same(await client.zRangeWithScores('zset', 0, -1), [{ value: 'y', score: 1 }, { value: 'x', score: 2.5 }]);
  await rejects(client.incr('hash'), /WRONGTYPE/);
  const found = new Set();
  for await (const key of client.scanIterator()) found.add(key);
  same(found, new Set(['string', 'hash', 'set', 'zset', a, b]));
}

async function pipelines(client) {
  same(await Promise.all(keys.map((key) => client.incr(key))), [1, 1, 1]);
  same(await client.multi().incr(a).incr(b).mGet(keys).exec(), [2, 2, ['2', '2', '1']]);
}

async function watch(client) {
  await client.executeIsolated(async (connection) => {
    await connection.watch(a);
    await client.set(a, 'changed');
    await rejects(connection.multi().set(b, 'never').exec(), WatchError);
  });
}

async function interactive(client) {
  await client.executeIsolated(async (connection) => {
    await connection.sendCommand(['BEGIN']);
    await connection.set(b, await connection.incr(a) + 1);
    await connection.sendCommand(['SAVEPOINT', 's']);
    await connection.set(c, 'undone');
    await connection.sendCommand(['ROLLBACK', 'TO', 's']);
    same(await connection.sendCommand(['COMMIT']), 'OK');
  });
  same(await client.mGet(keys), ['1', '2', null]);
}

async function main() {
  const client = createClient({ url: `redis://${host}:${port}` });
  await client.connect();
  for (const check of [types, pipelines, watch, interactive]) {
    await check(client);
    await client.del(keys);
  }
  await client.quit();
  console.log('passed');
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
