// The overview's card for the cluster: its members, and how this node shares fetches with them.

import {h} from '../dom.js';
import {count, duration, millis, percent, plural, sentence} from '../format.js';
import {card, code, list, notice, status, tag} from '../widgets.js';

export function peerNotice(members) {
  const down = members.map((m) => m.peer).filter((peer) => peer?.state === 'down');
  if (!down.length) return undefined;
  const named = down.slice(0, 3).map((peer) => peer.address).join(', ') + (down.length > 3 ? ' and others' : '');
  return notice('stale', `${plural(down.length, 'peer is', 'peers are')} being avoided:`, `${named}. The other nodes fetch in ${down.length > 1 ? 'their' : 'its'} place.`);
}

const states = {up: ['hit', 'Up'], down: ['error', 'Avoided'], unlike: ['stale', 'Differs']};

function peerName(m) {
  const {address, state, problem} = m.peer ?? {};
  const detail = state === 'unlike' ? 'It has other routes, rules or origins, or is of another version.' : problem && sentence(problem);
  return [code(address ?? m.name), m.self && [' ', tag('this node')], address && h('small', m.name), detail && h('small', detail)];
}

const peerColumns = [
  ['Member', 'grow', peerName],
  ['State', 'standing', (m) => (m.peer ? status(...states[m.peer.state]) : status('pass', m.kind === 'edge' ? 'No peer' : 'Application'))],
  ['Share', 'number', (m) => (m.peer ? percent(m.peer.share) : '–')],
  ['Hits', 'number', (m) => (m.peer?.asked ? [count(m.peer.hits), h('small', `of ${count(m.peer.asked)}`)] : '–')],
];

const plainColumns = [
  ['Member', 'grow', (m) => [code(m.name), m.self && [' ', tag('this node')]]],
  ['Kind', '', (m) => m.kind],
];

// Members come in the order of their names, which change at each start.
const byAddress = (a, b) => !a.peer - !b.peer || (a.peer?.address ?? '').localeCompare(b.peer?.address ?? '', 'en', {numeric: true});

export function clusterCard(cluster) {
  const {members, peering} = cluster;
  const leased = cluster.lease_ns > 0;
  return card('Cluster', `${plural(cluster.edges, 'edge')}, ${plural(cluster.applications, 'application')}`,
    members && (peering ? list(peerColumns, [...members].sort(byAddress)) : list(plainColumns, members)),
    h('p.summary',
      cluster.connected ? status(leased ? 'hit' : 'stale', 'Connected') : status('error', 'Cut off'),
      h('span', leased ? `${duration(millis(cluster.lease_ns))} of lease left` : 'no lease'),
      cluster.connected && h('span', `heartbeat ${duration(millis(cluster.delay_ns))}`)),
    peering && h('p.summary',
      h('span', `${plural(peering.hits, 'peer hit')} in ${plural(peering.asked, 'request')}`),
      peering.failed > 0 && h('span', `${count(peering.failed)} unanswered`),
      h('span', `${count(peering.answered)} answered for others`)));
}
