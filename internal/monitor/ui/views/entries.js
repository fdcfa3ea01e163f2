import {get, latest} from '../api.js';
import {fill, h, patch} from '../dom.js';
import {bytes, count, duration, millis, moment, plural, span} from '../format.js';
import {
  action, address, badge, choice, clickable, code, disclosure, empty, facts, failure, form, heading, ids, remember, row, soleHost,
  table, tag, url, verbatim,
} from '../widgets.js';

const isURL = (text) => /^(\/|https?:\/\/)/i.test(text);

function freshness(app, entry) {
  const left = Date.parse(entry.fresh_until) - app.now();
  if (Date.parse(entry.kept_until) <= app.now()) return badge('pass', 'expired');
  if (entry.stale || left <= 0) return badge('stale', 'stale');
  return entry.fresh_until ? span(left) : 'until purged';
}

function details(app, entry) {
  return h('div.details',
    facts([
      entry.url ? ['URL', code(entry.url)] : ['Name', code(entry.name)],
      ['Key', entry.key && entry.key !== entry.url && code(entry.key)],
      ['Dependency IDs', ids(app, entry) || 'none'],
      ['Stored', entry.stored && moment(entry.stored)],
      ['Fresh until', entry.stale ? 'a soft purge has made it stale' : entry.fresh_until && moment(entry.fresh_until)],
      ['Kept until', entry.kept_until !== entry.fresh_until && entry.kept_until && moment(entry.kept_until)],
      ['Learned TTL', entry.learned_ns && span(millis(entry.learned_ns))],
      ['Size', bytes(entry.size) + (app.about.application ? '' : `, in the ${entry.tier} tier`)],
      ['Cost to regenerate', entry.cost_ns && duration(millis(entry.cost_ns))],
      ...(entry.details ?? []).map(({name, value}) => [name, value && code(value)]),
    ]),
    entry.url && h('div.actions', action(app, 'explain', {url: entry.url}, 'Explain'), action(app, 'purge', {url: entry.url}, 'Purge…')));
}

// entryTable returns the table, and a function that counts its lifetimes down.
function entryTable(app, list) {
  const host = soleHost(list.map((entry) => entry.url));
  const lifetimes = new Map(list.map((entry) => [entry, h('span')]));
  const panels = new Map(list.map((entry) => [entry, h('tr.panel')]));
  const columns = [
    [host ? ['URL on ', code(host)] : app.about.application ? 'URL or name' : 'URL', 'grow', (e) => h('div.named',
      disclosure(panels.get(e), () => h('td', {colspan: columns.length}, details(app, e)),
        h('span.cut', e.url ? url(e.url, host) : code(e.name), e.variant && h('code.quiet', ` ${e.variant}`))),
      h('span.tags.wide',
        e.template && tag('template', 'It has ESI tags'),
        e.per_user && tag('per user', 'Each visitor has their own copy'),
        e.pinned && tag('pinned', 'It is not evicted'),
        e.learned_ns > 0 && tag('learned', 'Its TTL adapts to how often it changes')))],
    ['Dependency IDs', 'wide ids', (e) => ids(app, e, 2)],
    !app.about.application && ['Tier', 'wide', (e) => e.tier],
    ['Size', 'number wide', (e) => bytes(e.size)],
    ['Cost', 'number wide', (e) => duration(millis(e.cost_ns) || NaN)],
    ['Fresh for', 'number', (e) => lifetimes.get(e)],
  ].filter(Boolean);
  const tick = () => lifetimes.forEach((node, entry) => patch(node, freshness(app, entry)));
  tick();
  return {node: table(columns, list.map((entry) => [clickable(row(columns, entry)), panels.get(entry)])), tick};
}

function nothingFound(app, query) {
  if (query.id) {
    return empty('No entry has this ID', 'An ID is matched whole, and its case counts.',
      app.samples.last.disk && 'Entries that are only on disk are not listed.',
      isURL(query.id) && h('a', {href: address('entries', {url: query.id})}, 'Search for it as a URL'));
  }
  if (query.url) {
    return empty('No entry starts with this', 'It may never have been stored, or it has expired or been purged.',
      app.samples.last.disk && 'Entries that are only on disk are not listed.',
      isURL(query.url)
        ? app.has('explain') && h('a', {href: address('explain', query)}, 'Explain this URL')
        : h('a', {href: address('entries', {id: query.url})}, 'Search for it as an ID'));
  }
  return empty('The cache is empty', 'What is stored appears here.',
    app.has('misses') && ['If there has been traffic, ', h('a', {href: address('misses')}, 'Misses'), ' says why none of it was kept.']);
}

export function entries(app, params) {
  const hints = {url: app.about.application ? '/products/ or a command’s name' : '/products/ or https://shop.example/news', id: 'product:42'};
  const input = h('input', {type: 'text', name: 'text', 'aria-label': 'What to search for', value: params.get('id') ?? params.get('url'), ...verbatim});
  const search = form(submit, h('div.fields',
    choice('by', 'Search by', [['url', 'URL starts with'], ['id', 'Dependency ID']], params.has('id') ? 'id' : 'url'),
    input, h('button.primary', 'Search')));
  const results = h('div.results');
  const announcement = h('p.unseen', {role: 'status'});
  const load = latest(results);
  let shownTable;

  const hint = () => (input.placeholder = hints[search.elements.by.value]);
  search.addEventListener('change', hint);
  hint();

  const currentQuery = () => (input.value.trim() ? {[search.elements.by.value]: input.value.trim()} : {});

  function submit() {
    remember('entries', currentQuery());
    open(currentQuery(), [{skipped: 0}]);
  }

  // A trail is the pages that led here: each has its cursor, and the number of entries before it.
  function open(query, trail) {
    const {after} = trail.at(-1);
    load((signal) => get('v1/monitor/entries', after ? {...query, after} : query, signal),
      (page) => show(query, trail, page),
      (error) => fill(results, failure('The search failed.', error,
        query.url && !isURL(query.url) && [' ', h('a', {href: address('entries', {id: query.url})}, 'Search for it as an ID')])));
  }

  function show(query, trail, page) {
    const list = page.entries ?? [];
    const {skipped} = trail.at(-1);
    const paged = Boolean(page.next) || trail.length > 1;
    const range = `${count(skipped + 1)}–${count(skipped + list.length)}`;
    const total = page.next ? page.total : skipped + list.length;
    const summary = paged && list.length ? `Entries ${range}${total ? ` of ${count(total)}` : ''}` : plural(list.length, 'entry', 'entries');
    patch(announcement, summary);
    if (!list.length && !paged) return fill(results, h('div.card', nothingFound(app, query)));

    const turn = (name, to) => h('button', {type: 'button', name, disabled: !to, onclick: () => open(query, to)}, name);
    const turning = results.contains(document.activeElement) && document.activeElement.name;
    shownTable = entryTable(app, list);
    scrollTo(0, 0);
    fill(results, h('section.card.paged',
      h('header', h('h2', summary), h('div.actions',
        query.id && action(app, 'purge', query, 'Purge these…'),
        isURL(query.url) && action(app, 'purge', {prefix: query.url}, 'Purge these…'),
        paged && [
          turn('Previous', trail.length > 1 && trail.slice(0, -1)),
          turn('Next', page.next && [...trail, {after: page.next, skipped: skipped + list.length}]),
        ])),
      list.length ? shownTable.node : empty('Nothing on this page', page.next ? 'There is more to search: choose Next.' : 'The remaining entries were removed after the previous page was loaded.')));
    if (turning) (results.querySelector(`[name=${turning}]:enabled`) ?? results.querySelector('header button:enabled'))?.focus();
  }

  open(currentQuery(), [{skipped: 0}]);
  return {
    tick: () => shownTable?.tick(),
    nodes: [heading('Entries', 'What is in memory. Bodies are never shown, and cookies’ values are masked.'), search, announcement, results],
  };
}
