import {h} from '../dom.js';
import {count, duration, millis, percent, sentence} from '../format.js';
import {live} from '../live.js';
import {sum} from '../samples.js';
import {card, code, empty, heading, link, list, meter, soleHost, tag, url} from '../widgets.js';

const ranked = (items, by) => (items ?? []).toSorted((a, b) => b[by] - a[by]);

function split(request) {
  const [, method, target] = /^(?:(\S+) (?=https?:\/\/))?(.*)$/s.exec(request);
  return {method, target};
}

function draw(app, answer) {
  const reasons = ranked(answer.reasons, 'count');
  const costly = ranked(answer.costly, 'total_ns');
  if (!reasons.length && !costly.length) {
    return h('div.card', empty('No misses yet', 'When the cache cannot answer a request, the reason is counted here, with what would change it.'));
  }
  const all = sum(reasons.map((reason) => reason.count));
  const requests = [...reasons.flatMap((reason) => reason.examples ?? []), ...costly.map((part) => part.url)];
  const host = soleHost(requests.map((request) => split(request).target));
  // Explain would turn a write into a GET. An application names its policies instead of URLs, and
  // cannot explain them.
  const explained = (request) => {
    const {method, target} = split(request);
    if (method) return [code(`${method} `), url(target, host)];
    return target.endsWith('…') ? url(target, host) : link(app, 'explain', {url: target}, url(target, host));
  };

  return h('div.halves',
    reasons.length > 0 && card('Reasons', `${count(all)} in all`, h('ol.reasons', reasons.map((reason) => h('li',
      h('div.share', h('strong', percent(reason.count / all)), meter(reason.count / all, 'miss'), h('small', count(reason.count))),
      h('div',
        h('p.why', sentence(reason.reason), ' ', tag(reason.code, 'The code for this reason')),
        reason.remedy && h('p.remedy', sentence(reason.remedy)),
        h('ul.examples', {'aria-label': 'Examples'}, (reason.examples ?? []).map((example) => h('li', explained(example))))))))),
    costly.length > 0 && card('Costliest parts', app.about.application ? 'by time spent making them' : 'by the origin’s time', list([
      [app.about.application ? 'Name' : 'URL', 'grow', (part) => [h('div.cut', explained(part.url)), part.reason && h('small.cut', {title: part.reason}, part.reason)]],
      [app.about.application ? 'Runs' : 'Fetches', 'number', (part) => count(part.fetches)],
      ['Each', 'number wide', (part) => duration(millis(part.total_ns / part.fetches))],
      ['Total', 'number', (part) => [duration(millis(part.total_ns)), meter(part.total_ns / costly[0].total_ns, 'miss')]],
    ], costly)));
}

export function misses(app) {
  const {node, tick} = live('v1/monitor/misses', 'The misses', (answer) => draw(app, answer));
  const hint = app.has('explain') ? ' Choose a link to have it requested and explained.' : '';
  return {tick, nodes: [heading('Misses', `Why the cache could not answer, since the start.${hint}`), node]};
}
