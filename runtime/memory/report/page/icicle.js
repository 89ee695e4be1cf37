// The zoomable icicle. What it draws is bounded by its pixels, not by the number of arenas.
/* global ancestorsOf, byId, counted, element, formatBytes, formatCount, groupOf, isolated,
   percent */
/* exported drawIcicle, drawTrail */

const ROW_HEIGHT = 34;
const MAX_ROWS = 8;
const GROUP_WIDTH = 180;  // Siblings too thin to tell apart are gathered to this many pixels.
const THIN_WIDTH = 24;
const LEAST_WIDTH = 6;  // The smallest cell can still be seen and clicked.
const TRAIL_END = 4;    // A long path shows this many names from each end.

function visibleChildren(node, pixelsPerByte) {
  const cells = [];
  let run = [];
  let runWidth = 0;
  for (const child of node.children) {
    const width = child.weight * pixelsPerByte;
    run.push(child);
    runWidth += width;
    if (width < THIN_WIDTH && runWidth < GROUP_WIDTH && child !== node.children.at(-1)) continue;
    cells.push(run.length === 1 ? child : groupOf(run, node));
    run = [];
    runWidth = 0;
  }
  return cells;
}

// What is written after a node's name.
function figuresOf(node) {
  const times = node.members.length > 1 ? ` \u00d7${formatCount(node.members.length)}` : '';
  const peak = node.peak ? `, peak ${formatBytes(node.peak)}` : '';
  const limit = node.limit ? `, limit ${formatBytes(node.limit)}` : '';
  return `${times} \u00b7 ${formatBytes(node.held)}${peak}${limit}`;
}

function makeCell(node, {row, left, width}, isCutOff, zoom) {
  const below = isCutOff && node.kind === 'arena' ? node.count - node.members.length : 0;
  const figures = figuresOf(node) + (below ? ` (${counted(below, 'arena')} below)` : '');
  const where = node.count ? `, in ${counted(node.count, 'arena')}` : '';
  return element(
      'button', {
        className: `cell ${node.kind}`,
        title: `${node.name}\n${figures.replace(/^[ \u00b7]+/, '')}\n` +
            `${formatBytes(node.used)} in use${where}`,
        onclick: () => zoom(node),
        style: {
          'top': `${row * ROW_HEIGHT}px`,
          'height': `${ROW_HEIGHT}px`,
          'left': `${left}px`,
          'width': `${width}px`,
          '--share': percent(node.used, node.held),
        },
      },
      ...width < THIN_WIDTH ? [] : [isolated(node.name), figures]);
}

// Places a node's children in the row below it, shrinking all a little if the least need room.
function placeChildren(node, {row, left, width}) {
  const pixelsPerByte = width / node.weight;
  const children = visibleChildren(node, pixelsPerByte);
  const widths = children.map(child => Math.max(child.weight * pixelsPerByte, LEAST_WIDTH));
  const shrink = Math.min(1, width / widths.reduce((a, b) => a + b, 0));
  return children.map((child, i) => {
    const box = {row: row + 1, left, width: widths[i] * shrink};
    left += box.width;
    return [child, box];
  });
}

function drawIcicle(focus, zoom) {
  const icicle = byId('icicle');
  const placed = [[focus, {row: 0, left: 0, width: icicle.clientWidth}]];
  const cells = [];
  for (const [node, box] of placed) {
    const isOpen = node === focus || (node.kind !== 'group' && box.row + 1 < MAX_ROWS);
    cells.push(
        makeCell(node, box, !isOpen, node === focus ? () => zoom(node.parent ?? node) : zoom));
    if (isOpen) placed.push(...placeChildren(node, box));
  }
  icicle.style.height = `${(placed.at(-1)[1].row + 1) * ROW_HEIGHT}px`;
  icicle.replaceChildren(...cells);
}

function drawTrail(focus, zoom) {
  const link = node => element('button', {title: node.name, onclick: () => zoom(node)}, node.name);
  const path = ancestorsOf(focus);
  const skipped = path.length - 2 * TRAIL_END;
  if (skipped <= 0) return byId('trail').replaceChildren(...path.map(link));
  byId('trail').replaceChildren(
      ...path.slice(0, TRAIL_END).map(link), element('span', {}, counted(skipped, 'level')),
      ...path.slice(-TRAIL_END).map(link));
}
