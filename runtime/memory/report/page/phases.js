// The table of phases, with a bar of what each left held, split by the arenas' names.
/* global byId, element, fillTable, formatBytes, largest, percent */
/* exported drawPhases, markPhase */

const SERIES_COLORS = ['#2f7d4a', '#e0a030', '#4a86c5', '#c5604a', '#8a6bbd', '#3fb0ac'];
const OTHERS_COLOR = '#a5aca6';

const sum = numbers => [...numbers].reduce((a, b) => a + b, 0);

function heldByName(phase) {
  const held = new Map();
  for (const {name, allocated} of phase.arenas) held.set(name, (held.get(name) ?? 0) + allocated);
  return held;
}

// The names that ever held the most get a colour each.
function chooseSeries(holdings) {
  const peaks = new Map();
  for (const held of holdings) {
    for (const [name, bytes] of held) peaks.set(name, Math.max(bytes, peaks.get(name) ?? 0));
  }
  const chosen = largest(peaks, SERIES_COLORS.length, ([, bytes]) => bytes);
  const series = chosen.map(([name], i) => {
    return {name, color: SERIES_COLORS[i], bytesIn: held => held.get(name) ?? 0};
  });
  if (peaks.size === series.length) return series;
  const bytesIn = held => sum(held.values()) - sum(series.map(one => one.bytesIn(held)));
  return [...series, {name: 'other arenas', color: OTHERS_COLOR, bytesIn}];
}

function makeStack(held, peak, series, most) {
  const properties = {className: 'stack', style: {'--peak': percent(peak, most)}};
  return element('div', properties, ...series.map(({name, color, bytesIn}) => {
    const bytes = bytesIn(held);
    const style = {width: percent(bytes, most), background: color};
    return element('div', {title: `${name}\n${formatBytes(bytes)}`, style});
  }));
}

function drawPhases(phases, select) {
  const holdings = phases.map(heldByName);
  const totals = holdings.map(held => sum(held.values()));
  const peaks = phases.map((phase, i) => Math.max(phase.peak ?? 0, totals[i]));
  const most = peaks.reduce((a, b) => Math.max(a, b), 0);
  const series = chooseSeries(holdings);
  const rowOf = (phase, i) =>
      [element('button', {title: phase.name, onclick: () => select(i)}, phase.name),
       makeStack(holdings[i], peaks[i], series, most), formatBytes(totals[i]),
       formatBytes(peaks[i]), formatBytes(phase.total), formatBytes(phase.freeable_leaked),
       `${(phase.duration_ns / 1e6).toFixed(1)} ms`];
  fillTable(
      byId('phases'),
      [
        'Phase', 'Held at its end, and hatched up to its peak', 'Held', 'Peak', 'Allocated',
        'Still live', 'Time'
      ],
      phases.map(rowOf));
  byId('legend').replaceChildren(...series.map(
      ({name, color}) => element('span', {}, element('i', {style: {background: color}}), name)));
  byId('phases-section').hidden = phases.length === 0;
}

function markPhase(index) {
  [...byId('phases').rows].slice(1).forEach((row, i) => {
    row.classList.toggle('selected', i === index);
  });
}
