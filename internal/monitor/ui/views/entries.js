import {get, latest} from '../api.js';
import {h, patch} from '../dom.js';
import {bytes, count, duration, millis, moment, plural, span} from '../format.js';
import {
  action, address, badge, choice, clickable, code, empty, facts, failure, form, heading, hostHint, ids, remember, row, soleHost,
  table, tag, toggle, typedHost, url, verbatim,
} from '../widgets.js';

const firstPage = [{skipped: 0}];

const isURL = (text) => /^(\/|https?:\/\/)/i.test(text) || Boolean(typedHost(text));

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

// rowKeys names each entry's row. Masking makes some entries look the same, and those are numbered.
function rowKeys(list) {
  const seen = new Map();
  return new Map(list.map((entry) => {
    const name = [entry.url, entry.name, entry.key, entry.ids?.slice(0, 2)].join(' ');
    seen.set(name, (seen.get(name) ?? 0) + 1);
    return [entry, `${name} ${seen.get(name)}`];
  }));
}

// entryTable shows the details of the rows whose keys are in opened, and calls flip to change that.
function entryTable(app, list, opened, flip) {
  const host = soleHost(list.map((entry) => entry.url));
  const keys = rowKeys(list);
  const columns = [
    [host ? ['URL on ', code(host)] : app.about.application ? 'URL or name' : 'URL', 'grow', (e) => h('div.named',
      toggle(opened.has(keys.get(e)), () => flip(keys.get(e)),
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
    ['Fresh for', 'number', (e) => freshness(app, e)],
  ].filter(Boolean);
  return table(columns, [...keys].map(([entry, key]) => [
    clickable(row(columns, entry, key)),
    opened.has(key) && h('tr.panel', {'data-key': `${key} details`}, h('td', {colspan: columns.length}, details(app, entry))),
  ]));
}

// onDisk says that a list of what is in memory is not all that there is.
function onDisk(app) {
  const n = app.samples.last.disk?.entries;
  return n > 0 && `The disk holds ${plural(n, 'entry', 'entries')}. What is only there is served as a hit, and is listed here once it has been read.`;
}

function nothingFound(app, query) {
  const disk = onDisk(app);
  if (query.id) {
    return empty(disk ? 'No entry in memory has this ID' : 'No entry has this ID', 'An ID is matched whole, and its case counts.', disk,
      isURL(query.id) && h('a', {href: address('entries', {url: query.id})}, 'Search for it as a URL'));
  }
  if (query.url) {
    return empty(disk ? 'No entry in memory starts with this' : 'No entry starts with this',
      disk || 'It may never have been stored, or it has expired or been purged.', hostHint(query.url),
      isURL(query.url)
        ? app.has('explain') && h('a', {href: address('explain', query)}, 'Explain this URL')
        : h('a', {href: address('entries', {id: query.url})}, 'Search for it as an ID'));
  }
  if (disk) return empty('Nothing is in memory', disk);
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
  // A trail is the pages that led here: each has its cursor, and the number of entries before it.
  let query, trail, opened;
  let shown; // {page} or {error}, and nothing while another page is on its way
  let refreshAt;

  const hint = () => (input.placeholder = hints[search.elements.by.value]);
  search.addEventListener('change', hint);
  hint();

  const currentQuery = () => (input.value.trim() ? {[search.elements.by.value]: input.value.trim()} : {});

  const place = () => ({trail, opened: [...opened], scroll: scrollY});
  const keepPlace = () => history.replaceState(place(), '');

  function submit() {
    query = currentQuery();
    go(firstPage);
  }

  function go(to) {
    open({trail: to});
    remember('entries', to.length > 1 ? {...query, page: to.length} : query, place());
  }

  function open(at) {
    [trail, opened, shown] = [at.trail, new Set(at.opened), undefined];
    const turning = results.contains(document.activeElement) && document.activeElement.name;
    load(read, (answer) => {
      shown = answer;
      draw();
      patch(announcement, answer.page && summary(answer.page));
      scrollTo(0, at.scroll ?? 0);
      if (turning) (results.querySelector(`[name=${turning}]:enabled`) ?? results.querySelector('header button:enabled'))?.focus();
    });
  }

  async function read(signal) {
    const {after} = trail.at(-1);
    const began = performance.now();
    refreshAt = Infinity;
    const answer = await get('v1/monitor/entries', after ? {...query, after} : query, signal).then((page) => ({page}), (error) => ({error}));
    // A search that is slow takes at most a tenth of the server's time.
    refreshAt = began + Math.max(1900, 10 * (performance.now() - began));
    return answer;
  }

  async function tick() {
    const before = shown;
    draw();
    if (!before || performance.now() < refreshAt) return;
    const answer = await read();
    // The page has one banner for a server that is gone, and what was drawn stays.
    if (shown === before && answer.error?.status !== 0) shown = answer;
    draw();
  }

  function flip(key) {
    if (!opened.delete(key)) opened.add(key);
    keepPlace();
    draw();
  }

  function summary(page) {
    const {skipped} = trail.at(-1);
    const n = page.entries?.length ?? 0;
    if (!n || (!page.next && trail.length === 1)) return plural(n, 'entry', 'entries');
    const total = page.next ? page.total : skipped + n;
    return `Entries ${count(skipped + 1)}–${count(skipped + n)}${total ? ` of ${count(total)}` : ''}`;
  }

  const nextTrail = ({page}) => [...trail, {after: page.next, skipped: trail.at(-1).skipped + (page.entries?.length ?? 0)}];
  const turn = (name, possible, to) => h('button', {type: 'button', name, 'data-key': name, disabled: !possible, onclick: () => shown && go(to())}, name);

  function draw() {
    if (!shown) return;
    const {page, error} = shown;
    if (error) {
      return patch(results, failure('The search failed.', error,
        query.url && !isURL(query.url) && [' ', h('a', {href: address('entries', {id: query.url})}, 'Search for it as an ID')]));
    }
    const list = page.entries ?? [];
    const paged = Boolean(page.next) || trail.length > 1;
    if (!list.length && !paged) return patch(results, h('div.card', nothingFound(app, query)));
    patch(results, h('section.card.paged',
      h('header', h('h2', summary(page)), h('div.actions',
        query.id && action(app, 'purge', query, 'Purge these…'),
        isURL(query.url) && action(app, 'purge', {prefix: query.url}, 'Purge these…'),
        paged && [turn('Previous', trail.length > 1, () => trail.slice(0, -1)), turn('Next', page.next, () => nextTrail(shown))])),
      list.length
        ? entryTable(app, list, opened, flip)
        : empty('Nothing on this page', page.next ? 'There is more to search: choose Next.' : 'The remaining entries were removed after the previous page was loaded.')));
  }

  results.addEventListener('click', (event) => event.target.closest('a') && keepPlace());
  query = currentQuery();
  open(history.state ?? {trail: firstPage});
  return {
    tick,
    nodes: [heading('Entries', 'What is in memory. Bodies are never shown, and cookies’ values are masked.'), search, announcement, results],
  };
}
