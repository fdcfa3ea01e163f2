// The frame of the page: navigation, and the clock that keeps the current view live.

import {get} from './api.js';
import {fill, h, patch} from './dom.js';
import {clock, sentence, span} from './format.js';
import {Samples} from './samples.js';
import {address, notice} from './widgets.js';
import {caches} from './views/caches.js';
import {configuration} from './views/configuration.js';
import {entries} from './views/entries.js';
import {explain} from './views/explain.js';
import {misses} from './views/misses.js';
import {overview} from './views/overview.js';
import {purge} from './views/purge.js';

// A view takes the app, its address's parameters, and whether the user has just chosen a link to it.
// It returns its nodes, and perhaps a tick.
const views = {overview, caches, misses, entries, explain, purge, configuration};
const titleOf = (name) => name[0].toUpperCase() + name.slice(1);

const [main, nav, process, liveButton, offline] = ['main', 'nav', '#process', '#live', '#offline'].map((s) => document.querySelector(s));

let clockOffset = 0;
const app = {
  about: undefined,
  samples: new Samples(),
  has: (view) => app.about.views.includes(view),
  // now is the server's time, by which its entries expire.
  now: () => Date.now() + clockOffset,
};

let current;
let chosenLink;
let paused = false;
let failing = false;
let polling = false;
let timer;

function show() {
  const [, wanted, query] = /^#?([^?]*)\??(.*)$/s.exec(location.hash);
  const name = app.has(wanted) ? wanted : 'overview';
  patch(nav, Object.keys(views).filter(app.has).map((view) =>
    h('a', {href: address(view), 'aria-current': view === name && 'page'}, titleOf(view))));
  nav.querySelector('[aria-current]').scrollIntoView({block: 'nearest', inline: 'nearest'});
  document.title = `${titleOf(name)} · ${app.about.name} · edge`;
  current = views[name](app, new URLSearchParams(query), chosenLink === location.hash);
  chosenLink = undefined;
  fill(main, current.nodes);
}

function showState() {
  const [tone, state] = paused ? ['pass', 'Paused'] : failing ? ['error', 'Offline'] : ['hit', 'Live'];
  liveButton.hidden = false;
  liveButton.title = paused ? 'Resume updates' : 'Pause updates';
  liveButton.ariaLabel = `${state}: ${liveButton.title.toLowerCase()}`;
  patch(liveButton, h('span.status', {'data-tone': tone}, state));
  if (app.about) {
    const {name, version, started} = app.about;
    patch(process, [name, version, !failing && `up ${span(Math.max(0, app.now() - Date.parse(started)))}`].filter(Boolean).join(' · '));
  }
}

async function sample() {
  const snapshot = await get('v1/monitor/snapshot', {}, AbortSignal.timeout(5000));
  if (snapshot.started !== app.about?.started) app.about = await get('v1/monitor/about');
  clockOffset = Date.parse(snapshot.time) - Date.now();
  if (!paused) app.samples.add(snapshot);
}

async function poll() {
  clearTimeout(timer);
  if (paused || polling) return;
  polling = true;
  const error = await sample().catch((error) => error);
  polling = false;
  failing = Boolean(error);
  // A hidden page goes on slowly, so that its plots show what its user did in another tab.
  timer = setTimeout(poll, document.hidden ? 5000 : 1000);

  const {last} = app.samples;
  patch(offline, error && notice('error', 'No figures are arriving.', sentence(error.message),
    last && ` What you see is from ${clock(last.at)}.`, ' The page keeps trying.'));
  showState();
  if (error) app.samples.interrupt();
  else if (!current && last) show();
  else if (!document.hidden && !paused) current.tick?.();
}

liveButton.addEventListener('click', () => {
  paused = !paused;
  app.samples.interrupt();
  showState();
  poll();
});

main.addEventListener('click', (event) => {
  const opensElsewhere = event.ctrlKey || event.metaKey || event.shiftKey || event.altKey;
  chosenLink = opensElsewhere ? undefined : event.target.closest('a')?.hash;
});

addEventListener('hashchange', () => {
  if (!current) return;
  show();
  main.focus({preventScroll: true});
  scrollTo(0, 0);
});

document.addEventListener('visibilitychange', () => document.hidden || poll());

addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.ctrlKey || event.metaKey || event.target.matches('input[type=text], textarea')) return;
  const field = main.querySelector('input[type=text]:enabled');
  if (!field) return;
  event.preventDefault();
  field.focus();
  field.select();
});

poll();
