import {h, patch} from '../dom.js';
import {bytes, count, duration, estimate, millis, number, percent, plural, work} from '../format.js';
import {plot} from '../plot.js';
import {hitRatio, longestWindow, quantile, sum, total} from '../samples.js';
import {choice, heading, notice} from '../widgets.js';
import {health, problems} from './health.js';

const windows = [[60_000, '1 min'], [300_000, '5 min'], [longestWindow, '15 min']];
let chosenWindow = 60_000;

const used = (snapshot) => sum((snapshot.tiers ?? []).map((tier) => tier.bytes));
const perSecond = (point, field) => millis(point.rate((snapshot) => snapshot[field]));

// An application has a store for each map, so all but the first are plotted as one.
function memorySeries({tiers}) {
  const [first, ...others] = (tiers ?? []).map(({name}) => name[0].toUpperCase() + name.slice(1));
  const firstBytes = (point) => point.snapshot.tiers?.[0]?.bytes ?? 0;
  return [
    first && {name: first, tone: 'second', value: firstBytes},
    others.length > 0 && {name: others.length > 1 ? 'Others' : others[0], tone: 'third', value: (p) => used(p.snapshot) - firstBytes(p)},
  ].filter(Boolean);
}

function specs(app) {
  const {application} = app.about;
  const maker = application ? 'Work' : 'Origin time';
  const parts = application ? 'Fragments and objects' : 'Fragments';
  return [{
    title: 'Requests', stacked: true, format: number, idle: 'No requests',
    series: () => [['Hit', 'hits'], ['Stale', 'stale'], ['Miss', 'misses'], ['Pass', 'passes'], ['Error', 'errors']]
      .map(([name, result]) => ({name, tone: name.toLowerCase(), value: (p) => p.pages[result]})),
    headline: (p) => [number(total(p.pages)), 'per second'],
    footer: (s) => `Since the start: ${plural(total(s.pages), 'page')}, ${application ? plural(total(s.fragments), 'other lookup') : plural(total(s.fragments), 'fragment')}`,
  }, {
    title: 'Hit ratio', top: 1, format: percent, idle: 'No requests',
    series: () => [
      {name: 'Pages', tone: 'hit', value: (p) => hitRatio(p.pages)},
      {name: parts, tone: 'second', value: (p) => hitRatio(p.fragments)},
    ],
    headline: (p) => (!total(p.pages) && total(p.fragments)
      ? [percent(hitRatio(p.fragments)), `of ${parts.toLowerCase()}`]
      : [percent(hitRatio(p.pages)), 'of pages']),
    footer: (s) => {
      const ratios = [[s.pages, 'pages'], [s.fragments, application ? 'the rest' : 'fragments']].filter(([lookups]) => total(lookups));
      return `Since the start: ${ratios.map(([lookups, of]) => `${percent(hitRatio(lookups))} of ${of}`).join(', ') || 'no requests'}`;
    },
  }, app.samples.last.latency && {
    title: 'Latency', format: estimate, idle: 'No requests',
    series: (s) => [
      {name: 'Median', tone: 'hit', value: (p) => quantile(p.latency, 0.5)},
      {name: '99th', tone: 'second', value: (p) => quantile(p.latency, 0.99)},
      s.origin_latency && {name: 'Origin median', tone: 'pass', value: (p) => quantile(p.originLatency, 0.5)},
    ].filter(Boolean),
    headline: (p) => [estimate(quantile(p.latency, 0.5)), 'median, estimated'],
    footer: (s) => (sum(s.latency.counts)
      ? `Since the start: median ${estimate(quantile(s.latency, 0.5))}, 99th ${estimate(quantile(s.latency, 0.99))}`
      : 'Since the start: no requests'),
  }, {
    title: `${maker} saved`, stacked: true, format: work, floor: 10, idle: 'Nothing saved or spent',
    series: () => [
      {name: 'Saved', tone: 'hit', value: (p) => perSecond(p, 'saved_ns')},
      {name: 'Spent', tone: 'miss', value: (p) => perSecond(p, 'spent_ns')},
    ],
    headline: (p) => [work(perSecond(p, 'saved_ns')), 'each second'],
    footer: (s) => `Since the start: ${duration(millis(s.saved_ns))} saved, ${duration(millis(s.spent_ns))} spent`,
  }, {
    title: 'Memory', stacked: true, format: bytes, base: 2, floor: 1024, idle: 'Nothing is in memory',
    series: memorySeries,
    headline: (p) => [bytes(used(p.snapshot)), `of ${bytes(p.snapshot.capacity)}`],
    footer: (s) => `${plural(sum((s.tiers ?? []).map((tier) => tier.entries)), 'entry', 'entries')}, ${percent(used(s) / s.capacity)} full`,
  }, {
    title: 'Evictions and purges', format: number, idle: 'Nothing evicted or purged',
    series: () => [
      {name: 'Evicted', tone: 'stale', value: (p) => p.rate((s) => s.evicted)},
      {name: 'Purged', tone: 'second', value: (p) => p.rate((s) => s.purged)},
    ],
    headline: (p) => [number(p.rate((s) => s.evicted + s.purged)), 'entries per second'],
    footer: (s) => `Since the start: ${count(s.evicted)} evicted, ${count(s.purged)} purged by ${plural(s.purges, 'message')}`,
  }].filter(Boolean);
}

function welcome(app, snapshot) {
  if (total(snapshot.pages) + total(snapshot.fragments) > 0) return undefined;
  return notice('miss', 'No requests yet.', app.about.application
    ? 'Load a page of the application, or call a cached command, and it shows here within a second.'
    : 'Load a page through the address that visitors use, and it shows here within a second.');
}

export function overview(app) {
  const plots = specs(app).map(plot);
  const notices = h('div.stack', {role: 'status'});
  const panels = h('div.panels');
  const picker = choice('window', 'Time shown', windows, chosenWindow);
  picker.addEventListener('change', (event) => {
    chosenWindow = Number(event.target.value);
    tick();
  });

  function tick() {
    const {last} = app.samples;
    const points = app.samples.points(chosenWindow);
    patch(notices, problems(last), welcome(app, last));
    plots.forEach((p) => p.update(points, chosenWindow));
    patch(panels, health(app, last));
  }

  tick();
  return {
    tick,
    nodes: [
      heading('Overview', 'The plots begin when this page opens.', picker),
      notices, h('div.plots', plots.map((p) => p.node)), panels,
    ],
  };
}
