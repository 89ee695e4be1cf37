// The page's state: which moment's tree is shown, and which node it is zoomed to.
/* global buildTree, byId, counted, drawCallSites, drawFlames, drawIcicle, drawLargest, drawPhases,
   drawSizeClasses, drawTrail, formatBytes, isolated, markPhase, nodesUnder */

const report = JSON.parse(byId('report').textContent);
const finalTree = buildTree(report.arenas);
let shownPhase = null;
let focused = finalTree;

function zoom(node) {
  focused = node;
  const nodes = nodesUnder(node);
  drawTrail(node, zoom);
  drawLargest(nodes, zoom);
  drawSizeClasses(nodes);
  drawCallSites(nodes);
  drawFlames(report.profile, node);
  drawIcicle(node, zoom);
}

function togglePhase(index) {
  shownPhase = index === shownPhase ? null : index;
  const phase = report.phases[shownPhase];
  byId('moment').replaceChildren(
      ...phase ? ['after ', isolated(phase.name), ' (click it again to return)'] : []);
  markPhase(shownPhase);
  zoom(phase ? buildTree(phase.arenas) : finalTree);
}

byId('summary').textContent = `${counted(finalTree.count, 'arena')}, ` +
    `${formatBytes(finalTree.held)} held, ${formatBytes(finalTree.used)} in use` +
    (finalTree.peak ? `, ${formatBytes(finalTree.peak)} at the peak` : '');
byId('filter').oninput = () => drawLargest(nodesUnder(focused), zoom);
byId('profile-moment').onchange = () => drawFlames(report.profile, focused);
window.onresize = () => drawIcicle(focused, zoom);
drawPhases(report.phases, togglePhase);
zoom(finalTree);
