// The overview's list of certificates, and its notices about them.

import {h} from '../dom.js';
import {day, sentence, span} from '../format.js';
import {card, code, list, notice, status, tag} from '../widgets.js';

// The worst comes first. A notice says "one" of a single certificate, and "many" after a count.
const states = {
  expired: {tone: 'error', label: 'Expired', one: 'has expired', many: 'have expired'},
  missing: {tone: 'error', label: 'Missing', one: 'could not be obtained', many: 'could not be obtained'},
  early: {tone: 'error', label: 'Not valid yet', one: 'is not valid yet', many: 'are not valid yet'},
  ending: {tone: 'stale', label: 'Near its end', one: 'is near its end', many: 'are near their end'},
  overdue: {tone: 'stale', label: 'Not renewed', one: 'could not be renewed', many: 'could not be renewed'},
  ordering: {tone: 'pass', label: 'Being ordered'},
  valid: {tone: 'hit', label: 'Valid'},
};

function stateOf({state, problem}) {
  if (state === 'missing' && !problem) return 'ordering';
  return state === 'valid' && problem ? 'overdue' : state;
}

const left = (certificate, now) => Date.parse(certificate.expires) - now;

function advice(certificate, now) {
  if (certificate.state === 'early') return 'Check the clock of this machine.';
  const remaining = left(certificate, now) > 0 ? `It has ${span(left(certificate, now))} left. ` : '';
  if (certificate.file) return [remaining, 'Replace ', code(certificate.file), ' and its key.'];
  return remaining + (certificate.problem ? sentence(certificate.problem) : 'A new one is being ordered.');
}

export const certificateNotices = (certificates, now) => Object.entries(states).map(([state, {tone, one, many}]) => {
  const bad = certificates.filter((certificate) => stateOf(certificate) === state);
  if (!one || !bad.length) return undefined;
  if (bad.length > 1) {
    return notice(tone, `${bad.length} certificates ${many}:`, bad.slice(0, 3).map(({name}) => name).join(', ') + (bad.length > 3 ? ' and others' : ''));
  }
  const [{name}] = bad;
  return notice(tone, `The ${name === 'default' ? 'default certificate' : `certificate for ${name}`} ${one}.`, advice(bad[0], now));
});

export function certificatesCard({certificates, at}) {
  const rank = (certificate) => Object.keys(states).indexOf(stateOf(certificate));
  const valid = certificates.filter(({state}) => state === 'valid' || state === 'ending').length;
  return card('Certificates', `${valid} of ${certificates.length} valid`, list([
    ['Name', 'grow', (c) => [code(c.name), !c.file && [' ', tag('ACME')], (c.file ?? c.problem) && h('small', c.file ?? sentence(c.problem))]],
    ['State', 'state', (c) => [
      status(states[stateOf(c)].tone, states[stateOf(c)].label),
      c.expires && h('small', `${left(c, at) > 0 ? 'until' : 'since'} ${day(c.expires)}`),
    ]],
  ], certificates.toSorted((a, b) => rank(a) - rank(b))));
}
