// The pieces that several views share.

import {h} from './dom.js';
import {count, sentence} from './format.js';

// address is where a view is, with what it shows. Every link is made here, so none leaves the page.
export function address(view, params = {}) {
  const query = String(new URLSearchParams(params));
  return query ? `#${view}?${query}` : `#${view}`;
}

// remember puts what a view has just been asked for into the browser's history. The state is what
// else the view needs after Back or a reload.
export function remember(view, params, state = null) {
  const to = address(view, params);
  history[to === location.hash ? 'replaceState' : 'pushState'](state, '', to);
}

// link is a link if this monitor has the view, and otherwise only its text.
export const link = (app, view, params, ...text) => (app.has(view) ? h('a', {href: address(view, params)}, text) : h('span', text));

// action is a link that looks like a button, or nothing.
export const action = (app, view, params, text) => app.has(view) && h('a.button', {href: address(view, params)}, text);

export const heading = (title, about, ...tools) => h('div.heading', h('div', h('h1', title), h('p', about)), tools);
export const card = (title, about, ...content) => h('section.card', h('header', h('h2', title), about && h('p', about)), content);
export const empty = (title, ...help) => h('div.empty', h('strong', title), help.map((line) => line && h('p', line)));
export const notice = (tone, title, ...text) => h('div.notice', {'data-tone': tone}, h('strong', title), ' ', text);
export const failure = (title, error, ...more) => h('div', {role: 'alert'}, notice('error', title, sentence(error.message), more));
export const badge = (tone, text) => h('span.badge', {'data-tone': tone}, text);
export const tag = (text, meaning) => h('span.tag', {title: meaning}, text);
export const status = (tone, text) => h('span.status', {'data-tone': tone}, text);
export const meter = (share, tone) => h('span.meter', {'data-tone': tone, '--share': Math.min(1, share || 0), 'aria-hidden': 'true'});
export const code = (text) => h('code', text);

// url shows the path, and before it the host in a quieter colour.
export function url(text, hostToOmit) {
  const [, host, path] = /^(?:https?:\/\/([^/?]*))?(.*)$/s.exec(text);
  return h('code.url', {title: text}, host !== hostToOmit && host && h('span.host', host), path || '/');
}

// typedHost returns the host of a URL that was typed as the page prints one, without its scheme.
export const typedHost = (text) => /^((?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?)\//i.exec(text ?? '')?.[1];

// hostHint is for a search that found nothing, since what was taken for a host may be a path without its first slash.
export const hostHint = (text) => typedHost(text) && [code(typedHost(text)), ' was read as a host. A path starts with a slash. '];

export const hostOf = (text) => /^https?:\/\/([^/?]*)/.exec(text ?? '')?.[1];

// soleHost returns the host that all the URLs have, which a list need not repeat.
export function soleHost(urls) {
  const hosts = new Set(urls.map(hostOf).filter(Boolean));
  return hosts.size === 1 ? [...hosts][0] : undefined;
}

// ids links to the entries of each dependency ID that an entry or a part has.
export function ids(app, {ids: list, more_ids: unlisted = 0}, most = Infinity) {
  const listed = (list ?? []).slice(0, most);
  const more = (list?.length ?? 0) - listed.length + unlisted;
  return listed.length > 0 && h('span.chips',
    listed.map((id) => link(app, 'entries', {id}, code(id))),
    more > 0 && h('small', `+${count(more)}`));
}

// facts lists [name, value] pairs, without those that have no value.
export const facts = (pairs) => h('dl.facts', pairs.filter((pair) => pair?.[1]).map(([name, value]) => h('div', h('dt', name), h('dd', value))));

// A column is [title, classes, cell(item)]. "wide" columns are left out on a narrow screen.
export const row = (columns, item, key) => h('tr', {'data-key': key}, columns.map(([, classes, cell]) => h('td', {class: classes}, cell(item))));
export const table = (columns, rows) => h('table',
  h('thead', h('tr', columns.map(([title, classes]) => h('th', {scope: 'col', class: classes}, title)))),
  h('tbody', rows));
export const list = (columns, items) => table(columns, items.map((item) => row(columns, item)));

// choice is a row of radio buttons, from [value, label] pairs.
export const choice = (name, label, options, selected) => h('div.choice', {role: 'radiogroup', 'aria-label': label},
  options.map(([value, text]) => h('label', h('input', {type: 'radio', name, value, checked: value === selected}), h('span', text))));

export const verbatim = {autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false'};

export const form = (submit, ...content) => h('form', {
  onsubmit(event) {
    event.preventDefault();
    submit();
  },
}, content);

export const toggle = (expanded, onclick, ...label) => h('button.disclosure', {type: 'button', 'aria-expanded': String(expanded), onclick}, label);

// disclosure returns a button that shows and hides a panel, whose content is made when first needed.
export function disclosure(panel, makeContent, ...label) {
  panel.hidden = true;
  const button = toggle(false, () => {
    if (!panel.firstChild) panel.append(makeContent());
    panel.hidden = !panel.hidden;
    button.setAttribute('aria-expanded', String(!panel.hidden));
  }, label);
  return button;
}

// clickable lets the pointer use a whole row for the disclosure in it.
export function clickable(element) {
  element.classList.add('clickable');
  element.addEventListener('click', (event) => {
    if (!event.target.closest('a, button') && getSelection().isCollapsed) element.querySelector('.disclosure').click();
  });
  return element;
}
