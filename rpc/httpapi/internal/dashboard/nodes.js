import { byId, html, show } from './dom.js';
import { compact } from './format.js';

const healths = {
  ok: ['good', 'Healthy'],
  holding_off: ['warn', 'Holding off'],
  full: ['bad', 'Full'],
  behind: ['warn', 'Behind'],
  leaderless: ['warn', 'No leader'],
  unreachable: ['bad', 'Unreachable'],
};

// verdict sums the cluster up as a tone and some words.
export function verdict({ health, nodes }) {
  const well = nodes.filter(n => n.health === 'ok').length;
  if (health !== 'ok') return ['bad', healths[health]?.[1] ?? health];
  return well === nodes.length ? ['good', 'Healthy'] : ['warn', `${well} of ${nodes.length} nodes healthy`];
}

export const dashboardLink = node => html('a', { href: `//${node.http_addr}/`, title: `The dashboard of ${node.id}` }, node.id);

function card(node, self) {
  const [tone, health] = healths[node.health] ?? ['warn', node.health];
  const role = node.role === 'follower' && !node.voter ? 'non-voter' : node.role;
  const lag = node.role !== 'leader' && node.lag_entries !== undefined && `lag ${compact(node.lag_entries)}`;
  return html('article', { class: `card node ${node.role}`, 'data-node': node.id },
    html('h2', {}, self || !node.http_addr ? node.id : dashboardLink(node), role !== 'unknown' && html('span', { class: `tag ${role}` }, role)),
    html('span', { class: `health ${tone}` }, health),
    html('span', { class: 'faint address' }, node.client_addr),
    html('span', { class: 'faint lag', title: 'Committed log entries that it has yet to apply' }, lag),
    node.reason && node.health !== 'holding_off' && html('span', { class: 'faint reason' }, node.reason));
}

export function showNodes(status) {
  show(byId('nodes'), status.nodes.map(node => card(node, node.id === status.node)));
}
