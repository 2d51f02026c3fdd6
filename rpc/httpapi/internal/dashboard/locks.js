// The browser has one page of locks at a time, so a million cost no more than fifty.

import { call } from './api.js';
import { byId, html, show } from './dom.js';
import { compact, count, duration, literal, parameter, typed } from './format.js';

const pageSize = 50;
const search = byId('search'), dialog = byId('break');

let cursors = ['']; // of each page up to this one
let page = { locks: [] };
let latest = 0; // numbers the listings, so that a slow one cannot replace a newer
let admin = false;
let victim = null;
const opened = new Set();

const faint = (...children) => html('span', { class: 'faint' }, children);

function mode({ limit, holders, holder_count }) {
  if (!limit) return holders[0]?.shared ? 'shared' : 'exclusive';
  const used = holders.reduce((sum, h) => sum + (h.weight || 1), 0);
  return `${used}${holder_count > holders.length ? '+' : ''} of ${limit}`;
}

function who({ label, client }) {
  const name = label ?? client?.label;
  const process = client && [literal(client.host), `:${client.pid}`];
  return name ? [literal(name), process && faint(' ', process)] : process || faint('detached');
}

function age(claims) {
  const ms = Math.max(...claims.map(c => c.age_ms));
  return ms > 0 ? duration(ms) : '< 1 ms';
}

function lease(claims) {
  const ends = claims.map(c => c.remaining_ms).filter(ms => ms !== undefined);
  return ends.length > 0 ? duration(Math.min(...ends)) : faint('–');
}

function summary(lock, key) {
  const { name, holders, holder_count, waiter_count } = lock;
  return html('tr', { class: 'lock', 'data-key': key },
    html('td', { class: 'name' }, html('button', { 'aria-expanded': String(opened.has(key)) }, literal(name))),
    html('td', { class: 'wide' }, html('span', { class: 'tag' }, mode(lock)), holders.some(h => h.cached) && faint(' cached')),
    html('td', { class: 'wide who' }, holder_count === 1 ? who(holders[0]) : count(holder_count, 'holder')),
    html('td', { class: 'number wide' }, age(holders)),
    html('td', { class: 'number' }, lease(holders)),
    html('td', { class: 'number' }, waiter_count ? html('span', { class: 'tag warn' }, compact(waiter_count)) : faint('–')));
}

function details({ holders, waiters, holder_count, waiter_count }, key) {
  const terms = c => [c.shared && ' · shared', c.weight > 1 && ` · ${c.weight} permits`, c.cached && ' · cached'];
  const item = (role, claim, words, ...rest) => html('li', {}, faint(role), html('div', {}, who(claim), html('div', { class: 'faint' }, words, terms(claim))), rest);
  const rest = (shown, all, noun) => all > shown.length && html('li', {}, faint(), faint(`and ${count(all - shown.length, `more ${noun}`)}`));
  return html('tr', { class: 'details', 'data-key': key }, html('td', { colspan: narrow.matches ? 3 : 6 }, html('ul', {},
    holders.map(h => item('Holds', h,
      [`token ${h.token} · for ${age([h])}`, h.remaining_ms && ` · ${duration(h.remaining_ms)} left`],
      admin && html('button', { class: 'break', 'data-token': h.token }, 'Break…'))),
    rest(holders, holder_count, 'holder'),
    waiters.map((w, i) => item(`#${i + 1}`, w, `waiting for ${age([w])}`)),
    rest(waiters, waiter_count, 'waiter'))));
}

const narrow = matchMedia('(max-width: 700px)'); // as in style.css, which then hides three columns

const notice = words => html('tr', {}, html('td', { class: 'empty', colspan: narrow.matches ? 3 : 6 }, words));

function draw() {
  const rows = page.locks.map(lock => {
    const key = typed(lock.name);
    return [summary(lock, key), opened.has(key) && details(lock, key)];
  });
  const none = cursors.length > 1 ? 'No more locks.' : search.value ? 'No held lock begins with that.' : 'No locks are held.';
  show(byId('rows'), rows.length > 0 ? rows : notice(page.failure ?? none));
  byId('pager').hidden = cursors.length === 1 && !page.next;
  byId('previous').disabled = cursors.length === 1;
  byId('next').disabled = !page.next;
  show(byId('page'), `Page ${cursors.length}`);
}

// refreshLocks allows a stale view, so that watching an idle cluster adds little to its log.
export async function refreshLocks(staleness = 2000) {
  const mine = ++latest;
  const path = `locks?prefix=${parameter(search.value)}&cursor=${cursors.at(-1)}&limit=${pageSize}&stale_ms=${staleness}`;
  const answer = await call(path).catch(error => ({
    locks: [],
    failure: error.refusal ? `Cannot list the locks: ${error.message}` : 'Cannot list the locks just now.',
  }));
  if (mine === latest) {
    page = answer;
    draw();
  }
}

export function showTotals({ holds, waiters, sessions, stats, caller }) {
  admin = caller.admin;
  show(byId('totals'), `${count(holds, 'hold')} · ${count(waiters, 'waiter')} · ${count(sessions, 'session')}`);
  const hot = stats?.contended.slice(0, 8) ?? [];
  show(byId('contended'), hot.length === 0 && html('li', { class: 'empty' }, stats ? 'None so far.' : 'Only a leader knows.'),
    hot.map(c => html('li', {},
      html('button', { class: 'name', 'data-key': typed(c.name) }, literal(c.name)),
      html('span', { class: 'number' }, compact(Number(c.count))),
      html('progress', { value: c.count, max: hot[0].count, 'aria-hidden': 'true' }))));
}

function turnTo(pages) {
  cursors = pages;
  byId('previous').disabled = byId('next').disabled = true; // until the page has come
  refreshLocks();
}

function askToBreak(lock, token) {
  victim = { name: lock.name, token };
  show(byId('victim'),
    html('dt', {}, 'Lock'), html('dd', { class: 'name' }, literal(lock.name)),
    html('dt', {}, 'Holder'), html('dd', {}, who(lock.holders.find(h => h.token === token))),
    html('dt', {}, 'Token'), html('dd', {}, token));
  show(byId('break-error'));
  byId('confirm').disabled = false;
  dialog.showModal();
}

byId('confirm').addEventListener('click', async () => {
  byId('confirm').disabled = true;
  try {
    await call('locks/break', victim);
    dialog.close();
  } catch (error) {
    const ended = error.refusal === 'not_held';
    show(byId('break-error'), ended ? 'That hold has already ended.' : error.message);
    byId('confirm').disabled = ended;
  }
  refreshLocks(0);
});

byId('rows').addEventListener('click', ({ target }) => {
  const row = target.closest('tr'), { key } = row?.dataset ?? {};
  if (target.matches('.break')) {
    askToBreak(page.locks.find(lock => typed(lock.name) === key), target.dataset.token);
  } else if (row?.matches('.lock')) {
    if (!opened.delete(key)) opened.add(key);
    draw();
  }
});

byId('contended').addEventListener('click', ({ target }) => {
  const key = target.closest('button')?.dataset.key;
  if (key === undefined) return;
  opened.add(search.value = key);
  turnTo(['']);
  search.scrollIntoView({ block: 'nearest' });
});

search.value = new URLSearchParams(location.hash.slice(1)).get('prefix') ?? '';
search.addEventListener('input', () => turnTo(['']));
search.addEventListener('change', () => location.replace(`#${new URLSearchParams({ prefix: search.value })}`));
byId('next').addEventListener('click', () => turnTo([...cursors, page.next]));
byId('previous').addEventListener('click', () => turnTo(cursors.slice(0, -1)));
byId('spare').addEventListener('click', () => dialog.close());
narrow.addEventListener('change', draw);
document.addEventListener('keydown', event => {
  if (event.key === '/' && !event.target.matches('input')) {
    event.preventDefault();
    search.focus();
  }
});
