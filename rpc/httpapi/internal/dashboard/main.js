import { call, poll, token } from './api.js';
import { byId, html, show } from './dom.js';
import { literal } from './format.js';
import { refreshLocks, showTotals } from './locks.js';
import { dashboardLink, showNodes, verdict } from './nodes.js';
import { record } from './plots.js';

const main = document.querySelector('main');
let last = null; // the last status that came

const sentence = text => `${text[0].toUpperCase()}${text.slice(1)}.`;

function showState(tone, words) {
  show(byId('state'), html('span', { class: `pill ${tone}` }, words));
  document.title = tone === 'good' ? 'Quorlock' : `${words} · Quorlock`;
}

function showStatus(status) {
  last = status;
  main.hidden = false;
  main.classList.remove('stale');
  byId('sign-in').hidden = true;
  byId('sign-out').hidden = !token.get();
  showState(...verdict(status));
  show(byId('whence'), `Term ${status.term} · seen from ${status.node}`, status.caller.name && [' as ', literal(status.caller.name)]);
  show(byId('trouble'), status.reason && html('p', { class: 'banner' }, sentence(status.reason)));
  showNodes(status);
  showTotals(status);
  record(status);
}

function showSignIn(error) {
  if (token.get()) show(byId('refusal'), error.message);
  token.forget();
  main.hidden = byId('sign-out').hidden = true;
  showState('', 'Signed out');
  show(byId('whence'));
  if (byId('sign-in').hidden) {
    byId('sign-in').hidden = false;
    byId('token').focus();
  }
}

// A page may only talk to the node that it came from, so it offers the others.
function showFailure(error) {
  main.hidden = false;
  main.classList.add('stale');
  showState('bad', error.refusal ? 'Refused' : 'No contact');
  const others = (last?.nodes ?? []).filter(n => n.id !== last.node && n.http_addr);
  show(byId('trouble'), html('p', { class: 'banner' },
    error.refusal ? error.message : `${last?.node ?? 'The node'} does not answer; still trying.`,
    others.length > 0 && [' See the cluster from ', others.map((n, i) => [i > 0 && ' or ', dashboardLink(n)]), '.']));
}

async function refresh() {
  const shown = token.get();
  const status = await call('status').catch(error => error);
  if (shown !== token.get()) return;
  if (status.refusal === 'unauthenticated') showSignIn(status);
  else if (status instanceof Error) showFailure(status);
  else showStatus(status);
}

byId('sign-in').addEventListener('submit', async event => {
  event.preventDefault();
  const value = byId('token').value.trim();
  byId('token').value = '';
  if (!/^[!-~]+$/.test(value)) return show(byId('refusal'), 'A token is one word of printable ASCII.');
  show(byId('refusal'));
  token.set(value);
  await refresh();
  refreshLocks();
});

byId('sign-out').addEventListener('click', () => {
  token.forget();
  location.reload();
});

// Two loops, so that a listing that waits for a leader does not hold up the news of the election.
await refresh();
poll(() => main.hidden || refreshLocks());
setTimeout(poll, 1000, refresh);
