// The lower half of the overview: origins, storage, the cluster and certificates.

import {h} from '../dom.js';
import {bytes, count, percent, sentence, span} from '../format.js';
import {card, code, list, meter, notice, status, tag} from '../widgets.js';
import {certificateNotices, certificatesCard} from './certificates.js';
import {clusterCard, peerNotice} from './cluster.js';

// Without health checks only a request tells how a server is, and after this long that is old news.
const recent = 60_000;

const sinceTried = (origin, now) => Math.max(0, now - Date.parse(origin.tried));
const ago = (ms) => (ms < 1000 ? 'just now' : `${span(ms)} ago`);
const isOld = (origin, now) => !origin.checked && sinceTried(origin, now) > recent;

function stateOf(origin) {
  if (!origin.healthy) return 'down';
  if (origin.failing) return 'failing';
  return origin.tried ? 'up' : 'untried';
}

// originNotice is about the servers that are in one bad state.
function originNotice(origins, state, now) {
  const bad = origins.filter((origin) => stateOf(origin) === state);
  if (!bad.length) return undefined;
  const old = bad.some((origin) => isOld(origin, now));
  const [is, are] = old ? ['was', 'were'] : ['is', 'are'];
  const what = (state === 'down' ? 'down' : 'answering with server errors') + (old ? ' when last tried' : '');
  if (bad.length < origins.length) {
    const named = bad.slice(0, 3).map((origin) => origin.address).join(', ') + (bad.length > 3 ? ' and others' : '');
    return notice('stale', `${bad.length} of ${origins.length} origins ${bad.length > 1 ? are : is} ${what}:`, named);
  }
  const title = `${origins.length > 1 ? 'Every' : 'The'} origin ${is} ${what}`;
  if (old) return notice('stale', `${title}, ${ago(Math.min(...bad.map((origin) => sinceTried(origin, now))))}.`, 'The next miss tries again.');
  return notice('error', `${title}.`, state === 'down' ? 'Only cached responses can be served.' : 'Its log should say why.');
}

// problems returns what is wrong enough to stand above the plots.
export function problems({origins = [], certificates = [], cluster, disk, at}) {
  return [
    originNotice(origins, 'down', at),
    originNotice(origins, 'failing', at),
    ...certificateNotices(certificates, at),
    cluster && !cluster.connected && notice('error', 'This node is cut off from its cluster.', sentence(cluster.problem ?? 'it is still connecting')),
    cluster && peerNotice(cluster.members ?? []),
    disk && !disk.working && notice('stale', 'The disk tier is not working.', 'The cache continues in memory only. The log has the cause.'),
  ];
}

function originState(origin, now) {
  const state = stateOf(origin);
  if (state === 'untried') return status('pass', 'Not tried yet');
  return [
    isOld(origin, now) ? status('pass', `Was ${state}`) : status(state === 'up' ? 'hit' : 'error', state[0].toUpperCase() + state.slice(1)),
    h('small', `${origin.checked ? 'checked' : 'last tried'} ${ago(sinceTried(origin, now))}`),
  ];
}

function originsCard({origins, at}) {
  const up = origins.filter((origin) => stateOf(origin) === 'up').length;
  const summary = `${up} of ${origins.length} up${origins.some((origin) => isOld(origin, at)) ? ' when last tried' : ''}`;
  return card('Origins', origins.some((origin) => origin.tried) && summary, list([
    ['Server', 'grow', (o) => [code(o.address), o.pool && [' ', tag(o.pool)], o.detail && h('small', o.detail)]],
    ['State', 'state', (o) => originState(o, at)],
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

export const health = (app, snapshot) => [
  snapshot.origins && originsCard(snapshot),
  storageCard(app, snapshot),
  snapshot.cluster && clusterCard(snapshot.cluster),
  snapshot.certificates && certificatesCard(snapshot),
];
