// The heap profile as a flame graph, with callers above the functions that they call.
/* global byId, element, formatBytes, isolated, pathsOf, percent */
/* exported drawFlames */

const FLAME_HEIGHT = 20;
const LEAST_SHARE = 1 / 400;  // A narrower function could not be seen or clicked.

function isWithin(path, paths) {
  for (let end = path.length; end > 0; end = path.lastIndexOf('/', end - 1)) {
    if (paths.has(path.slice(0, end))) return true;
  }
  return false;
}

function buildCalls(profile, field, paths) {
  const makeCall = (name, caller) => ({name, caller, bytes: 0, callees: new Map()});
  const top = makeCall('all');
  for (const site of profile.sites) {
    if (!site[field] || !isWithin(site.arena, paths)) continue;
    let call = top;
    call.bytes += site[field];
    for (const name of site.frames.map(index => profile.functions[index]).reverse()) {
      if (!call.callees.has(name)) call.callees.set(name, makeCall(name, call));
      call = call.callees.get(name);
      call.bytes += site[field];
    }
  }
  return top;
}

// A function has the same colour wherever it appears.
function hueOf(name) {
  return 12 + [...name].reduce((hash, c) => (hash * 31 + c.codePointAt(0)) % 9973, 0) % 40;
}

// A narrow flame would show only its namespaces, so it goes without them.
function labelOf(call, focus) {
  return call.bytes < focus.bytes / 3 ? call.name.split('::').at(-1) : call.name;
}

function drawCalls(top, focus) {
  const placed = [{call: focus, row: 0, left: 0}];
  for (const {call, row, left: start} of placed) {
    let left = start;
    for (const callee of [...call.callees.values()].sort((a, b) => b.bytes - a.bytes)) {
      if (callee.bytes < focus.bytes * LEAST_SHARE) break;
      placed.push({call: callee, row: row + 1, left});
      left += callee.bytes;
    }
  }
  const makeFlame = ({call, row, left}) => element(
      'button', {
        className: 'flame',
        title: `${call.name}\n${formatBytes(call.bytes)}, ` +
            `${(100 * call.bytes / top.bytes).toFixed(1)}%`,
        onclick: () => drawCalls(top, call === focus ? top : call),
        style: {
          'top': `${row * FLAME_HEIGHT}px`,
          'left': percent(left, focus.bytes),
          'width': percent(call.bytes, focus.bytes),
          '--hue': hueOf(call.name),
        },
      },
      isolated(labelOf(call, focus)), ` \u00b7 ${formatBytes(call.bytes)}`);
  byId('flames').style.height = `${(placed.at(-1).row + 1) * FLAME_HEIGHT}px`;
  byId('flames').replaceChildren(...top.bytes ? placed.map(makeFlame) : ['No samples.']);
}

function drawFlames(profile, node) {
  byId('profile-section').hidden = !profile;
  if (!profile) return;
  const field = byId('at-peak').checked ? 'peak' : 'in_use';
  const top = buildCalls(profile, field, new Set(pathsOf(node)));
  const arena = node.kind === 'space' ? node.parent : node;
  byId('profile-note')
      .replaceChildren(
          'What was live in ', isolated(arena.name),
          ' and below, estimated from a sample in every ',
          `${
              formatBytes(
                  profile.interval)}. Click a function to zoom in, and the top one to return.`);
  drawCalls(top, top);
}
