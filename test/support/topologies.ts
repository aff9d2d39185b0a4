import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { clientOf, eventually, redisServer } from './fleet.js';
import { withholding } from './fleet-time.js';
import { freePort } from './network.js';
import { RedisServer } from './redis-server.js';

const QUICK_SYNC = ['--repl-diskless-sync-delay', '0'];

const inSync = (admin) =>
  eventually(() => admin.info('replication')).toContain('master_link_status:up');

/** Masters that share the slots evenly, and as many replicas of the first as asked for. */
export async function cluster(masters: number, replicas = 0) {
  const nodes: RedisServer[] = [];
  const busPorts: number[] = [];
  for (let index = 0; index < masters + replicas; index++) {
    busPorts.push(await freePort());
    const flags = ['--cluster-enabled', 'yes', '--cluster-port', String(busPorts[index])];
    nodes.push(await redisServer([...flags, ...QUICK_SYNC]));
  }
  const admins = nodes.map((node) => clientOf(node));
  const share = Math.ceil(16_384 / masters);
  for (const [index, admin] of admins.entries()) {
    if (index < masters) {
      await admin.call(
        'CLUSTER',
        'ADDSLOTSRANGE',
        index * share,
        Math.min(16_384, (index + 1) * share) - 1,
      );
    }
    // Left to gossip, one of a pair may hear of the other seconds later.
    for (const [other, { port }] of nodes.slice(0, index).entries()) {
      await admin.call('CLUSTER', 'MEET', '127.0.0.1', port, busPorts[other]);
    }
  }
  for (const admin of admins) {
    await eventually(() => admin.cluster('INFO')).toContain('cluster_state:ok');
    // The state is ok before a node has a link to and from every other. Until then a PUBLISH
    // can be lost: Valkey drops one that comes on a link whose sender it has yet to recognise.
    await eventually(() => admin.call('CLUSTER', 'LINKS')).toHaveLength(2 * (nodes.length - 1));
  }
  for (const admin of admins.slice(masters)) {
    await admin.call('CLUSTER', 'REPLICATE', await admins[0].cluster('MYID'));
    await inSync(admin);
  }
  return { nodes, admins };
}

/** A master, its replica, and a sentinel that watches them. */
export async function sentinels() {
  const master = await redisServer(QUICK_SYNC);
  const replica = await redisServer(['--replicaof', '127.0.0.1', String(master.port)]);
  await inSync(clientOf(replica));
  const sentinel = new RedisServer(
    ['--sentinel'],
    `sentinel monitor main 127.0.0.1 ${master.port} 1\n`,
  );
  await sentinel.start();
  onTestFinished(() => sentinel.kill());
  const admin = clientOf(sentinel, { enableReadyCheck: false });
  await eventually(async () => String(await admin.call('SENTINEL', 'REPLICAS', 'main'))).toContain(
    'master-link-status,ok',
  );
  const options = { name: 'main', sentinels: [{ host: '127.0.0.1', port: sentinel.port }] };
  return { master, replica, sentinel, admin, options };
}

/** Stands between clients and a server, and can hold back requests or lose answers. */
export async function faultyLink({ port }: RedisServer) {
  const sockets = new Set<Socket>();
  /** By the client's port: what the link has held back or lost of that connection. */
  const flows = new Map<unknown, { missing: number; awaitsServer: boolean }>();
  const held: (() => void)[] = [];
  const link = {
    port: 0,
    delay: 0,
    isHolding: false,
    losesAnswers: false,
    release() {
      link.isHolding = false;
      for (const send of held.splice(0)) send();
    },
    cut() {
      for (const socket of sockets) socket.destroy();
    },
  };
  const server = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    const flow = { missing: 0, awaitsServer: false };
    flows.set(client.remotePort, flow);
    client.on('data', (bytes) => {
      flow.missing++;
      const send = () => {
        flow.missing--;
        flow.awaitsServer = true;
        upstream.write(bytes);
      };
      if (link.isHolding) held.push(send);
      else if (link.delay > 0) setTimeout(send, link.delay);
      else send();
    });
    upstream.on('data', (bytes) => {
      flow.awaitsServer = false;
      if (link.losesAnswers) flow.missing++;
      else client.write(bytes);
    });
    for (const socket of [client, upstream]) {
      sockets.add(socket);
      socket.on('error', () => undefined).on('close', () => (client.destroy(), upstream.destroy()));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => (link.cut(), void server.close()));
  link.port = (server.address() as AddressInfo).port;
  withholding.set(link.port, (localPort) => {
    const flow = flows.get(localPort);
    return flow !== undefined && flow.missing > 0 && !flow.awaitsServer;
  });
  return link;
}
