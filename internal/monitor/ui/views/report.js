// An explanation: what the visitor gets, then the tree of parts beside a waterfall.

import {h} from '../dom.js';
import {bytes, count, duration, plural, sentence, span} from '../format.js';
import {action, badge, clickable, code, disclosure, facts, hostOf, ids, row, table, tag, url} from '../widgets.js';

const flatten = (part, depth = 0) => [{...part, depth}, ...(part.parts ?? []).flatMap((child) => flatten(child, depth + 1))];

export function verdict({page}) {
  const parts = flatten(page);
  const having = (...outcomes) => parts.filter((part) => outcomes.includes(part.outcome)).length;
  const [cached, failed] = [having('hit', 'stale'), having('error')];
  const failures = failed ? ` ${count(failed)} failed.` : '';
  if (parts.length === 1) return failed ? 'The request failed.' : `The page came from the ${cached ? 'cache' : 'origin'}.`;
  if (cached === parts.length) return `All ${count(cached)} parts came from the cache.`;
  return `${cached ? count(cached) : 'None'} of ${plural(parts.length, 'part')} came from the cache.${failures}`;
}

function keyText({url: target, terms = []}) {
  return [target, ...terms.map(({kind, name, value}) => (value ? `${kind} ${name}=${value}` : `no ${kind} ${name}`))].join(' + ');
}

function branch({line, taken, when, test}) {
  const way = {when: [`took branch ${when}: `, code(test)], otherwise: ['took ', code('esi:otherwise')], none: 'took no branch'}[taken];
  return h('p.branch', code('esi:choose'), ` on line ${line} `, way);
}

function lifetime({ttl_seconds: ttl}) {
  if (ttl === undefined) return '–';
  return ttl < 0 ? `${span(-ttl * 1000)} stale` : span(ttl * 1000);
}

// notes are the lines under a part that are worth reading without opening it. A remedy is said once.
function notes(part, said) {
  const words = part.why + part.remedy;
  const repeated = said.has(words);
  said.add(words);
  return [
    part.outcome !== 'hit' && h('p.reason', {class: repeated && 'cut'}, sentence(part.why)),
    part.error && !part.why.includes(part.error) && h('p.fault', sentence(part.error)),
    part.recovery && h('p', sentence(part.recovery)),
    part.remedy && !repeated && h('p.remedy', sentence(part.remedy)),
    (part.branches ?? []).map(branch),
  ];
}

function details(app, part) {
  return h('div.details', {'--depth': part.depth},
    facts([
      ['URL', code(part.url)],
      ['Reason', [sentence(part.why), ' ', tag(part.reason)]],
      ['To change it', part.remedy && sentence(part.remedy)],
      ['Status', part.status],
      ['Route', part.route && code(part.route)],
      ['Peer', part.peer && code(part.peer)],
      ['Cache key', part.key && code(keyText(part.key))],
      ['Dependency IDs', ids(app, part)],
      ['Fresh for', part.ttl_seconds !== undefined && lifetime(part)],
      ['Size', bytes(part.size) + (part.tier ? `, from the ${part.tier} tier` : '')],
      ['Time', `${duration(part.duration_ms)}, starting at ${duration(part.start_ms)}${part.collapsed ? ', waiting for another request’s fetch' : ''}`],
      ['Cache-Control', part.cache_control && code(part.cache_control)],
      ['Surrogate-Control', part.surrogate_control && code(part.surrogate_control)],
    ]),
    part.ttl_seconds !== undefined && h('div.actions', action(app, 'entries', {url: part.key?.url ?? part.url}, 'Entries'), action(app, 'purge', {url: part.key?.url ?? part.url}, 'Purge…')));
}

function tree(app, answer) {
  const parts = flatten(answer.page);
  const host = hostOf(answer.url);
  const end = Math.max(answer.duration_ms, ...parts.map((part) => part.start_ms + part.duration_ms)) || 1;
  const panels = new Map(parts.map((part) => [part, h('tr.panel')]));
  const said = new Set();
  const columns = [
    ['Result', 'outcome', (p) => badge(p.outcome, p.outcome)],
    ['Part', 'grow', (p) => h('div.part', {'--depth': p.depth},
      h('div.named',
        disclosure(panels.get(p), () => h('td', {colspan: columns.length}, details(app, p)), h('span.cut', url(p.url, host))),
        h('span.tags',
          p.status >= 300 && tag(p.status, 'Its status'),
          p.role === 'alt' && tag('alt', 'In place of the include before it'),
          p.role === 'except' && tag('except', 'In an esi:except, in place of the attempt that failed before it'),
          p.role === 'user-context' && tag('user context', 'The request that asks the origin which group of users the visitor is in'),
          p.private && tag('private', 'For this visitor only'),
          p.peer && tag('peer', `From ${p.peer}`),
          p.limiting && tag('limits the page', 'It limits the page’s Cache-Control'))),
      h('div.notes', notes(p, said)))],
    ['Fresh for', 'number wide', lifetime],
    ['Size', 'number wide', (p) => bytes(p.size)],
    ['Time', 'number', (p) => duration(p.duration_ms)],
    [h('span.axis', h('span', '0'), h('span', duration(end))), 'waterfall', (p) =>
      h('span.timing', {'data-tone': p.outcome, '--start': p.start_ms / end, '--share': p.duration_ms / end, role: 'img', 'aria-label': `starts at ${duration(p.start_ms)}`})],
  ];
  return h('div.card.tree', table(columns, parts.map((part) => [clickable(row(columns, part)), panels.get(part)])));
}

export function report(app, answer) {
  const host = hostOf(answer.url);
  return [
    h('section.card.verdict',
      h('header', h('h2', verdict(answer)), h('p', `Status ${answer.status} · ${bytes(answer.size)} · ${duration(answer.duration_ms)}`)),
      facts([
        ['URL', code(answer.url)],
        ['Cache-Control', answer.cache_control ? code(answer.cache_control) : 'none'],
        ['Limited by', answer.limits?.map((limit) => h('p', url(limit.url, host), ' makes it ', code(limit.directive), `: ${limit.why}.`,
          limit.others && ` So would ${plural(limit.others, 'other part')}.`))],
        ['Vary', answer.vary && code(answer.vary)],
        ['Request ID', answer.request_id && code(answer.request_id)],
        ['Rules', answer.rules?.join(', ')],
        ['Note', answer.notes?.map((note) => h('p', sentence(note)))],
      ])),
    tree(app, answer),
  ];
}
