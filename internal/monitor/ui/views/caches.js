import {h} from '../dom.js';
import {count, percent} from '../format.js';
import {live} from '../live.js';
import {hitRatio, total} from '../samples.js';
import {code, empty, heading, link, list, meter, tag} from '../widgets.js';

function draw(app, caches) {
  if (!caches?.length) return h('div.card', empty('No caches yet', 'Each policy, command and map is listed once the application has made it.'));
  return h('div.card', list([
    ['Name', 'grow', (c) => [link(app, 'entries', {url: c.name.replace(/\*$/, '')}, code(c.name)), ' ', tag(c.kind)]],
    ['', 'wide bar', (c) => total(c.lookups) > 0 && meter(hitRatio(c.lookups), 'hit')],
    ['Hit ratio', 'number', (c) => percent(hitRatio(c.lookups))],
    ['Hits', 'number', (c) => count(c.lookups.hits + c.lookups.stale)],
    ['Misses', 'number wide', (c) => count(c.lookups.misses)],
    ['Passes', 'number wide', (c) => count(c.lookups.passes)],
    ['IDs invalidated', 'number wide', (c) => count(c.invalidations)],
  ], caches));
}

export function caches(app) {
  const {node, tick} = live('v1/monitor/caches', 'The caches', (answer) => draw(app, answer));
  return {tick, nodes: [heading('Caches', 'Each policy, command and map, since the start. A pass is a request that matched no rule, and bypassed the cache.'), node]};
}
