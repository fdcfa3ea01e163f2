// The lower half of the overview: origins, storage and the cluster.

import {h} from '../dom.js';
import {bytes, count, duration, millis, percent, plural, sentence} from '../format.js';
import {card, code, list, meter, notice, status, tag} from '../widgets.js';

// problems returns what is wrong enough to stand above the plots.
export function problems({origins = [], cluster, disk}) {
  const down = origins.filter((origin) => !origin.healthy);
  const named = down.slice(0, 3).map((origin) => origin.address).join(', ') + (down.length > 3 ? ' and others' : '');
  const all = down.length === origins.length;
  return [
    down.length > 0 && (all
      ? notice('error', origins.length > 1 ? 'Every origin is down.' : 'The origin is down.', 'Only cached responses can be served.')
      : notice('stale', `${down.length} of ${origins.length} origins ${down.length > 1 ? 'are' : 'is'} down:`, named)),
    cluster && !cluster.connected && notice('error', 'This node is cut off from its cluster.', sentence(cluster.problem ?? 'it is still connecting')),
    disk && !disk.working && notice('stale', 'The disk tier is not working.', 'The cache continues in memory only. The log has the cause.'),
  ];
}

function originsCard(origins) {
  const up = origins.filter((origin) => origin.healthy).length;
  return card('Origins', `${up} of ${origins.length} up`, list([
    ['Server', 'grow', (o) => [code(o.address), o.pool && [' ', tag(o.pool)], o.detail && h('small', o.detail)]],
    ['State', '', (o) => (o.healthy ? status('hit', 'Up') : status('error', 'Down'))],
  ], origins));
}

function storageCard(app, {tiers, capacity, disk}) {
  const rows = (tiers ?? []).map((tier, i) => ({...tier, capacity, tone: i ? 'third' : 'second'}));
  if (disk) rows.push({...disk, name: 'disk', tone: 'pass'});
  return card('Storage', `${bytes(capacity)} of memory${disk ? `, ${bytes(disk.capacity)} of disk` : ''}`, list([
    [app.about.application ? 'Store' : 'Tier', '', (t) => t.name],
    ['Share of the limit', 'grow', (t) => h('span', {role: 'img', 'aria-label': percent(t.bytes / t.capacity)}, meter(t.bytes / t.capacity, t.tone))],
    ['Entries', 'number', (t) => count(t.entries)],
    ['Size', 'number', (t) => bytes(t.bytes)],
  ], rows));
}

function clusterCard(cluster) {
  const leased = cluster.lease_ns > 0;
  return card('Cluster', `${plural(cluster.edges, 'edge')}, ${plural(cluster.applications, 'application')}`,
    cluster.members && list([
      ['Member', 'grow', (m) => [code(m.name), m.self && [' ', tag('this node')]]],
      ['Kind', '', (m) => m.kind],
    ], cluster.members),
    h('p.summary',
      cluster.connected ? status(leased ? 'hit' : 'stale', 'Connected') : status('error', 'Cut off'),
      h('span', leased ? `${duration(millis(cluster.lease_ns))} of lease left` : 'no lease'),
      cluster.connected && h('span', `heartbeat ${duration(millis(cluster.delay_ns))}`)));
}

export const health = (app, snapshot) => [
  snapshot.origins && originsCard(snapshot.origins),
  storageCard(app, snapshot),
  snapshot.cluster && clusterCard(snapshot.cluster),
];
