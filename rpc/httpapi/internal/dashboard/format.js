import { html } from './dom.js';

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

// Characters that are invisible, pass for a space, or reorder their neighbours.
const unseen = /(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]/u;

const hex = byte => byte.toString(16).padStart(2, '0');

function bytesOf(text) {
  return typeof text === 'string' ? encoder.encode(text) : Uint8Array.from(atob(text.base64), c => c.charCodeAt(0));
}

// pieces splits the API's bytes into runs that are safe to show, and runs of \xNN.
function pieces(text) {
  const bytes = bytesOf(text), runs = [];
  for (let i = 0; i < bytes.length;) {
    const size = bytes[i] < 0xc0 ? 1 : bytes[i] < 0xe0 ? 2 : bytes[i] < 0xf0 ? 3 : 4;
    let char = null;
    try {
      char = decoder.decode(bytes.subarray(i, i + size));
    } catch { /* not UTF-8 */ }
    const escaped = char === null || unseen.test(char) || (char === ' ' && (i === 0 || i === bytes.length - 1));
    const shown = escaped ? `\\x${hex(bytes[i])}` : char;
    if (runs.at(-1)?.escaped === escaped) runs.at(-1).shown += shown;
    else runs.push({ escaped, shown });
    i += escaped ? 1 : size;
  }
  return runs;
}

// literal shows a name or a label.
export const literal = text => html('bdi', {}, pieces(text).map(p => (p.escaped ? html('mark', {}, p.shown) : p.shown)));

// typed returns what to type into the search box for these bytes.
export const typed = text => pieces(text).map(p => (p.escaped ? p.shown : p.shown.replaceAll('\\x', '\\x5cx'))).join('');

// parameter turns what was typed into a URL's parameter.
export function parameter(input) {
  return input.split(/\\x([0-9a-fA-F]{2})/)
    .map((part, i) => (i % 2 ? `%${part}` : [...encoder.encode(part)].map(byte => `%${hex(byte)}`).join('')))
    .join('');
}

const brief = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

export const compact = n => brief.format(n);

export const count = (n, noun) => `${n.toLocaleString('en')} ${noun}${n === 1 ? '' : 's'}`;

export function duration(ms) {
  const round = n => Number(n.toPrecision(n < 10 ? 2 : 3));
  const both = (large, unit, small, subunit) => `${Math.floor(large)} ${unit}${small ? ` ${small} ${subunit}` : ''}`;
  if (ms === 0) return '0';
  if (ms < 1) return `${round(ms * 1000)} µs`;
  if (ms < 1000) return `${round(ms)} ms`;
  const s = Math.floor(ms / 1000);
  if (s < 10) return `${(ms / 1000).toFixed(1)} s`;
  if (s < 60) return `${s} s`;
  if (s < 3600) return both(s / 60, 'min', s % 60, 's');
  if (s < 86400) return both(s / 3600, 'h', Math.floor(s / 60) % 60, 'min');
  return both(s / 86400, 'd', Math.floor(s / 3600) % 24, 'h');
}
