import { byId, html, show, svg } from './dom.js';
import { compact, duration } from './format.js';

const shortestSpan = 30_000, longestSpan = 300_000; // ms; the plots widen as history gathers
const longestStep = 5000; // ms between two samples that a line may join
const width = 300, height = 100;

const plots = [
  { title: 'Acquires a second', format: compact, lines: { granted: 'granted', queued: 'queued', busy: 'busy' } },
  { title: 'Commit latency', format: duration, lines: { commit50: 'median', commit99: 'p99' } },
  { title: 'Wait in queues', format: duration, lines: { wait50: 'median', wait99: 'p99' } },
];

const samples = [];
const elections = []; // when the term was seen to change
let previous = null, term = null;
let pointer = null; // how far across a plot it is, from 0 to 1

function acquires(stats, outcome) {
  return BigInt(stats.operations.find(o => o.op === 'acquire' && o.outcome === outcome)?.count ?? 0);
}

// quantile estimates from what two histograms differ by. A bucket spans a factor of two.
function quantile(q, before, after) {
  const buckets = after.map(b => ({
    top: b.under_ms,
    n: Number(BigInt(b.count) - BigInt(before.find(old => old.under_ms === b.under_ms)?.count ?? 0)),
  }));
  let rank = q * buckets.reduce((sum, b) => sum + b.n, 0);
  for (const { top, n } of buckets) {
    if (n > 0 && rank <= n) return (top / 2) * (1 + rank / n);
    rank -= n;
  }
  return undefined;
}

function difference(before, after, ms) {
  const rate = outcome => (Number(acquires(after, outcome) - acquires(before, outcome)) * 1000) / ms;
  return {
    granted: rate('granted'), queued: rate('queued'), busy: rate('busy'),
    commit50: quantile(0.5, before.commit_times, after.commit_times),
    commit99: quantile(0.99, before.commit_times, after.commit_times),
    wait50: quantile(0.5, before.wait_times, after.wait_times),
    wait99: quantile(0.99, before.wait_times, after.wait_times),
  };
}

// record adds a sample. Counts restart with each epoch, so there is a gap between two.
export function record({ stats, leader, term: latest }) {
  const at = performance.now();
  const comparable = stats && previous?.stats?.epoch === stats.epoch && previous.leader === leader && at - previous.at < longestStep;
  samples.push({ at, ...(comparable && difference(previous.stats, stats, at - previous.at)) });
  if (leader) {
    if (term !== null && term !== latest) elections.push({ at, leader });
    term = latest;
  }
  previous = { at, stats, leader };
  for (const list of [samples, elections]) {
    while (list[0]?.at < at - longestSpan) list.shift();
  }
  draw();
}

// ceiling returns a round number that is at least n.
function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 3, 4, 6, 8, 10].find(step => step * power >= n);
}

// runs returns the stretches of samples that have a value.
function runs(key) {
  const all = [[]];
  for (const sample of samples) {
    if (sample[key] === undefined) all.push([]);
    else all.at(-1).push(sample);
  }
  return all.filter(run => run.length > 0);
}

function figure({ title, format, lines }, x, span, chosen) {
  const keys = Object.keys(lines);
  const top = ceiling(Math.max(...samples.flatMap(s => keys.map(key => s[key] ?? 0))) || 1);
  const points = (run, key) => run.map(s => `${x(s.at)},${(height * (1 - s[key] / top)).toFixed(1)}`).join('L');
  const upright = (at, kind, ...children) => svg('path', { class: kind, d: `M${x(at)},0V${height}` }, children);
  return html('figure', { class: 'card' },
    html('figcaption', {}, html('h2', {}, title), elections.length > 0 && html('span', { class: 'faint key' }, 'election')),
    html('ul', { class: 'legend' }, keys.map((key, i) => html('li', { class: `series${i}`, 'data-series': key },
      html('b', {}, chosen[key] === undefined ? '–' : format(chosen[key])), html('span', {}, lines[key])))),
    html('div', { class: 'axis faint' }, [top, top / 2, 0].map(n => html('span', {}, format(n)))),
    svg('svg', { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': title },
      svg('path', { class: 'grid', d: [0, height / 2, height].map(y => `M0,${y}H${width}`).join('') }),
      svg('path', { class: 'area', d: runs(keys[0]).map(run => `M${x(run[0].at)},${height}L${points(run, keys[0])}V${height}Z`).join('') }),
      keys.map((key, i) => svg('path', { class: `line series${i}`, d: runs(key).map(run => `M${points(run, key)}h0`).join('') })).reverse(),
      elections.map(e => upright(e.at, 'election', svg('title', {}, `${e.leader} elected`))),
      pointer !== null && upright(chosen.at, 'pointer')),
    html('div', { class: 'times faint' }, html('span', {}, `${duration(span)} ago`), html('span', {}, 'now')));
}

function draw() {
  const now = samples.at(-1).at;
  const span = Math.min(longestSpan, Math.max(1, Math.ceil((now - samples[0].at) / shortestSpan)) * shortestSpan);
  const x = at => (width * (1 - (now - at) / span)).toFixed(1);
  const moment = now - span * (1 - (pointer ?? 1));
  const chosen = samples.reduce((a, b) => (Math.abs(b.at - moment) < Math.abs(a.at - moment) ? b : a));
  show(byId('plots'), plots.map(plot => figure(plot, x, span, chosen)));
}

function point(event) {
  const box = event.type === 'pointermove' && event.target.closest('svg')?.getBoundingClientRect();
  pointer = box ? (event.clientX - box.left) / box.width : null;
  if (samples.length > 0) draw();
}

byId('plots').addEventListener('pointermove', point);
byId('plots').addEventListener('pointerleave', point);
