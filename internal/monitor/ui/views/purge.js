import {latest, post} from '../api.js';
import {fill, h} from '../dom.js';
import {clock, count, day, plural, sentence} from '../format.js';
import {live} from '../live.js';
import {address, badge, card, choice, code, empty, failure, form, heading, hostHint, list, notice, remember, tag, url, verbatim} from '../widgets.js';

const kinds = {
  id: {label: 'ID', field: 'ids', example: 'product:42', help: 'Every entry that depends on this ID.'},
  url: {label: 'URL', field: 'urls', example: '/products/42', help: 'Every variant of this URL. A path matches on every host.'},
  prefix: {label: 'Prefix', field: 'prefixes', example: '/news/', help: 'Every URL that starts with this. A path matches on every host.'},
  all: {label: 'Everything', example: '', help: 'The whole cache. All traffic misses until it has filled again.'},
};

const entries = (n) => plural(n, 'entry', 'entries');

function selectors({selectors: named, more, soft}) {
  if (!named?.length) return h('span.quiet', 'a request that was not read');
  return h('span.selectors',
    named.map(({kind, value}) => h('span', kind === 'all' ? 'everything' : [h('span.quiet', kind), ' ', code(value)])),
    more && h('span.quiet', `and ${count(more)} more`), soft && tag('soft'));
}

function recent(app, purges) {
  if (!purges?.length) {
    return card('Recent purges', '', empty('No purges yet', 'Each one is listed here with its sender, whether it was carried out or refused.'));
  }
  const when = (time) => [h('time', {datetime: time}, clock(time)), day(time) !== day(app.now()) && h('small', day(time))];
  return card('Recent purges', 'newest first', list([
    ['Time', 'time', (p) => when(p.time)],
    ['What', 'grow', (p) => [selectors(p), (p.refused ?? p.failed) && h('small.fault', sentence(p.refused ?? p.failed)), h('small.narrow', `${p.sender} · ${p.dialect}`)]],
    ['Sender', 'wide', (p) => code(p.sender)],
    ['Dialect', 'wide', (p) => p.dialect],
    ['Entries', 'number', (p) => (p.refused ? badge('error', 'refused') : p.failed ? badge('stale', 'failed') : count(p.count))],
  ], purges));
}

export function purge(app, params) {
  const given = Object.keys(kinds).find((kind) => params.has(kind));
  const input = h('input', {type: 'text', name: 'text', required: true, 'aria-label': 'What to purge', 'aria-describedby': 'purge-help', value: kinds[given]?.field && params.get(given), ...verbatim});
  const help = h('p.quiet', {id: 'purge-help'});
  const counter = h('button.primary', 'Count matches');
  const request = form(preview,
    h('div.fields', choice('by', 'Purge by', Object.entries(kinds).map(([kind, {label}]) => [kind, label]), given ?? 'id'), input, counter),
    h('div.options', help, h('label', h('input', {type: 'checkbox', name: 'soft', checked: params.has('soft')}), 'Soft: mark as stale instead of removing')));
  const step = h('div.results.step', {tabindex: -1, 'aria-live': 'polite', onkeydown: (event) => event.key === 'Escape' && cancel()});
  const load = latest(step);
  const log = live('v1/monitor/purges', 'The recent purges', (purges) => recent(app, purges));

  // A count holds only for what was counted, so any edit withdraws it.
  function reset() {
    const kind = kinds[request.elements.by.value];
    load.cancel();
    fill(step);
    fill(help, kind.help);
    input.placeholder = kind.example;
    input.disabled = !kind.field;
  }

  function cancel() {
    reset();
    counter.focus();
  }

  // asked is the form as an address has it.
  function asked() {
    const {by, soft} = request.elements;
    return {[by.value]: kinds[by.value].field ? input.value.trim() : 'yes', ...(soft.checked && {soft: 'yes'})};
  }

  function preview() {
    const by = request.elements.by.value;
    const text = input.value.trim();
    const message = {...(by === 'all' ? {all: true} : {[kinds[by].field]: [text]}), soft: request.elements.soft.checked};
    remember('purge', asked());
    fill(step);
    load((signal) => post('v1/monitor/matches', message, signal), (matches) => {
      fill(step, confirmation(message, matches));
      // Not the button: a second Enter must not purge.
      step.focus();
    }, (error) => fill(step, failure('Nothing was counted or purged.', error)));
  }

  function confirmation(message, {count: n, examples}) {
    const shown = (examples ?? []).slice(0, 8);
    const clustered = Boolean(app.samples.last.cluster);
    const verb = message.soft ? `Mark ${entries(n)} as stale` : message.all ? 'Purge everything' : `Purge ${entries(n)}`;
    return h('section.card.confirm',
      h('h2', n ? `${entries(n)} ${n === 1 ? 'matches' : 'match'}` : 'Nothing matches', clustered && ' on this node'),
      n > 0 && h('ul.examples', shown.map((example) => h('li', url(example))), shown.length > 0 && n > shown.length && h('li.quiet', `and ${count(n - shown.length)} more`)),
      !n && h('p.quiet', message.ids ? 'An ID is matched whole, and its case counts. ' : hostHint((message.urls ?? message.prefixes)?.[0]), 'A purge would still keep the responses to matching in-flight requests from being stored.'),
      clustered && h('p.quiet', 'The purge goes to every member of the cluster.'),
      app.about.application && h('p.quiet', 'It is also sent to the application’s edges, if it has any.'),
      h('div.actions',
        h(n ? 'button.danger' : 'button', {type: 'button', name: 'confirm', onclick: () => carryOut(message)}, n ? verb : 'Purge anyway'),
        h('button', {type: 'button', onclick: cancel}, 'Cancel')));
  }

  // A purge cannot be taken back, so its outcome is shown whatever is typed meanwhile.
  async function carryOut(message) {
    fill(step, notice('miss', 'Purging…'));
    step.focus();
    try {
      const {invalidated, nodes} = await post('v1/monitor/purge', message);
      const where = nodes ? ` on ${plural(nodes, 'node')}` : '';
      fill(step, notice('hit', message.soft ? `Marked ${entries(invalidated)} as stale${where}.` : `Purged ${entries(invalidated)}${where}.`));
    } catch (error) {
      const refused = error.status >= 400 && error.status < 500;
      fill(step, failure(refused ? 'The purge was refused.' : 'The purge may not have finished.', error,
        !refused && [' Sending it twice does no harm. ', h('button', {type: 'button', onclick: () => carryOut(message)}, 'Send again')]));
    }
    log.refresh();
  }

  request.addEventListener('input', reset);
  // The box may be ticked after a count, and a reload must not offer a hard purge then either.
  request.elements.soft.addEventListener('change', () => history.replaceState(null, '', address('purge', asked())));
  reset();
  if (input.value || given === 'all') preview();
  return {tick: log.tick, nodes: [heading('Purge', 'You see what matches before anything is removed.'), request, step, log.node]};
}
