import {get, latest} from '../api.js';
import {fill, h, patch} from '../dom.js';
import {clock} from '../format.js';
import {code, empty, failure, form, heading, notice, remember, verbatim} from '../widgets.js';
import {report, verdict} from './report.js';

// What was typed outlasts a visit to another view. It may be a secret, so it stays out of the address.
const visitor = {cookies: '', headers: ''};

// An explanation is a real request, so Back must not repeat it. These are the last few, by when they
// were asked for.
const reports = new Map();
const reportsKept = 20;

const items = (text, separator) => text.split(separator).map((item) => item.trim()).filter(Boolean);

export function explain(app, params, chosen) {
  const input = h('input', {type: 'text', name: 'url', 'aria-label': 'URL', required: true, placeholder: '/products/42 or https://shop.example/', value: params.get('url'), ...verbatim});
  const area = (name, label, placeholder) => {
    const field = h('textarea', {name, rows: 2, placeholder, oninput: () => (visitor[name] = field.value), ...verbatim});
    field.value = visitor[name];
    return h('label', label, field);
  };
  const request = form(run,
    h('div.fields', input, h('button.primary', 'Explain')),
    h('details', {open: Boolean(visitor.cookies || visitor.headers)}, h('summary', 'Ask as a visitor, with cookies and headers'),
      h('div.halves', area('cookies', 'Cookies', 'session=abc; currency=EUR'), area('headers', 'Headers, one on each line', 'Accept-Language: de'))));
  const results = h('div.results.stack', h('div.card', empty('Why is a page slow, stale or not cached?',
    'Give its URL to see each of its parts: hit or miss, the reason, and what would change it.',
    ['In a terminal, ', code('edge explain URL'), ' shows the same.'])));
  const announcement = h('p.unseen', {role: 'status'});
  const load = latest(results);

  function run() {
    const url = input.value.trim();
    if (!url) return input.select();
    const asked = Date.now();
    remember('explain', {url}, {asked});
    const hidden = /([^?&;]+)=REDACTED(?=[&;]|$)/.exec(url)?.[1];
    if (hidden) {
      load.cancel();
      return fill(results, h('div', {role: 'alert'}, notice('stale', 'Nothing has been requested.',
        'The monitor has hidden the value of ', code(hidden), ', which may be a secret. Put a real value in place of REDACTED, or remove the parameter.')));
    }
    const query = [
      ['url', url],
      ...items(visitor.cookies.replace(/^\s*cookie:/i, ''), /[;\n]/).map((cookie) => ['cookie', cookie]),
      ...items(visitor.headers, '\n').map((header) => ['header', header]),
    ];
    load((signal) => get('v1/explain', query, signal), (answer) => {
      reports.set(asked, answer);
      if (reports.size > reportsKept) reports.delete(reports.keys().next().value);
      fill(results, report(app, answer));
      patch(announcement, verdict(answer));
    }, (error) => fill(results, failure('This URL could not be explained.', error)));
  }

  const asked = history.state?.asked;
  if (reports.has(asked)) {
    fill(results, notice('pass', `This report is from ${clock(asked)}.`, 'Choose Explain to make the request again.'), report(app, reports.get(asked)));
  } else if (input.value && chosen) {
    fill(results);
    run();
  } else if (input.value) {
    fill(results, h('div.card', empty('Nothing has been requested', 'Choose Explain to request this URL.')));
  }
  return {nodes: [heading('Explain', 'This makes a real request, so what misses may be stored and hit the next time.'), request, announcement, results]};
}
