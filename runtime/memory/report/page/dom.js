// Building elements and spelling numbers. Strings only ever become text nodes, never markup.
/* exported byId, element, isolated, fillTable, formatBytes, formatCount, percent, counted,
   largest */

const byId = id => document.getElementById(id);

function element(tag, {style = {}, ...properties} = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  for (const [name, value] of Object.entries(style)) node.style.setProperty(name, value);
  node.append(...children);
  return node;
}

// For a name that shares its line: a right-to-left mark in it must not reverse the figures beside
// it.
const isolated = name => element('bdi', {}, name);

function fillTable(table, headings, rows) {
  const row = (tag, cells) => element('tr', {}, ...cells.map(cell => element(tag, {}, cell)));
  table.replaceChildren(row('th', headings), ...rows.map(cells => row('td', cells)));
}

function formatBytes(bytes) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  let unit = 0;
  for (; bytes >= 1024 && unit < units.length - 1; ++unit) bytes /= 1024;
  return `${unit ? bytes.toFixed(1) : bytes} ${units[unit]}`;
}

const formatCount = count => count.toLocaleString('en-US');
const counted = (count, noun) => `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
const percent = (part, whole) => `${whole ? 100 * part / whole : 0}%`;

function largest(items, count, sizeOf) {
  return [...items].sort((a, b) => sizeOf(b) - sizeOf(a)).slice(0, count);
}
