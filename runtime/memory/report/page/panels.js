// The panels that describe the arenas under the icicle's top cell.
/* global byId, counted, element, fillTable, formatBytes, formatCount, largest, percent */
/* exported drawLargest, drawSizeClasses, drawCallSites */

const LISTED_ARENAS = 10;
const LISTED_SITES = 15;
const AXIS_LABELS = 14;

function drawLargest(nodes, zoom) {
  const wanted = byId('filter').value.toLowerCase();
  const found = nodes.filter(node => node.name.toLowerCase().includes(wanted));
  const listed = largest(found, LISTED_ARENAS, node => node.own.held);
  const ifAny = bytes => bytes ? formatBytes(bytes) : '';
  const rowOf = node =>
      [element('button', {title: node.name, onclick: () => zoom(node)}, node.name),
       formatCount(node.members.length), formatBytes(node.own.held), formatBytes(node.own.used),
       ifAny(node.own.peak), ifAny(node.limit)];
  fillTable(
      byId('largest'), ['Arena', 'Count', 'Held', 'In use', 'Peak', 'Limit'], listed.map(rowOf));
  byId('largest-note').textContent = `${listed.length} of ${counted(found.length, 'name')}, ` +
      'without descendants. The peak is the highest of any one arena.';
}

// Adds up the `fields` of the arenas' `list` entries that have the same key.
function mergeEntries(nodes, list, keyOf, fields) {
  const merged = new Map();
  for (const entry of nodes.flatMap(node => node.members).flatMap(arena => arena[list] ?? [])) {
    const total = merged.get(keyOf(entry));
    if (!total) merged.set(keyOf(entry), {...entry});
    for (const field of total ? fields : []) total[field] += entry[field];
  }
  return [...merged.values()];
}

function describeBlocks(nodes, tallest) {
  if (nodes[0]?.kind === 'arena' && !nodes[0].members[0].size_classes)
    return 'Not recorded for a phase.';
  const [large] = mergeEntries(nodes, 'large_pages', () => 0, ['in_use', 'held']);
  const scale =
      `Bytes held by block size, dark where in use; the tallest is ${formatBytes(tallest)}.`;
  return (tallest ? scale : 'No small blocks.') +
      (large ? ` Large blocks use ${formatBytes(large.in_use)} of ${formatBytes(large.held)}.` :
               '');
}

function drawSizeClasses(nodes) {
  const classes =
      mergeEntries(nodes, 'size_classes', one => one.block_size, ['blocks_in_use', 'blocks_held']);
  classes.sort((a, b) => a.block_size - b.block_size);
  const heldBy = one => one.block_size * one.blocks_held;
  const tallest = Math.max(0, ...classes.map(heldBy));
  const labelStep = Math.ceil(classes.length / AXIS_LABELS);
  byId('classes').replaceChildren(...classes.map((one, i) => {
    const title = `${one.block_size} B: ${formatCount(one.blocks_in_use)} of ` +
        `${counted(one.blocks_held, 'block')} in use`;
    const style = {
      'height': percent(heldBy(one), tallest),
      '--share': percent(one.blocks_in_use, one.blocks_held),
    };
    const label = element('span', {}, i % labelStep ? '' : one.block_size);
    return element('div', {className: 'column', title, style}, label);
  }));
  byId('classes-note').textContent = describeBlocks(nodes, tallest);
}

function makeStackTrace(frames) {
  // The allocator's own frames and the containers' say little about who wanted the memory.
  const caller = frames.find(frame => !/^(coppice::(internal::|[(A-Z])|std::|absl::)/.test(frame));
  const summary = element('summary', {}, caller ?? frames[0] ?? 'unknown');
  return element('details', {}, summary, element('pre', {}, frames.join('\n')));
}

function drawCallSites(nodes) {
  const sites =
      mergeEntries(nodes, 'call_sites', one => one.frames.join('\n'), ['blocks', 'bytes']);
  const rowOf =
      site => [makeStackTrace(site.frames), formatCount(site.blocks), formatBytes(site.bytes)];
  const listed = largest(sites, LISTED_SITES, site => site.bytes);
  fillTable(byId('sites'), ['Call site', 'Live blocks', 'Bytes'], listed.map(rowOf));
  byId('sites-section').hidden = sites.length === 0;
}
