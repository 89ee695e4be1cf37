// The page's state: which moment's tree is shown, and which node it is zoomed to.
/* global arenasUnder, buildTree, byId, counted, drawCallSites, drawIcicle, drawLargest, drawPhases,
   drawSizeClasses, drawTrail, formatBytes, markPhase */

const report = JSON.parse(byId('report').textContent);
const finalTree = buildTree(report.arenas);
let shownPhase = null;
let focused = finalTree;

function zoom(node) {
  focused = node;
  const nodes = arenasUnder(node);
  drawTrail(node, zoom);
  drawLargest(nodes, zoom);
  drawSizeClasses(nodes);
  drawCallSites(nodes);
  drawIcicle(node, zoom);
}

function togglePhase(index) {
  shownPhase = index === shownPhase ? null : index;
  const phase = report.phases[shownPhase];
  byId('moment').textContent = phase ? `after ${phase.name} (click it again to return)` : '';
  markPhase(shownPhase);
  zoom(phase ? buildTree(phase.arenas) : finalTree);
}

byId('summary').textContent = `${counted(finalTree.count, 'arena')}, ` +
    `${formatBytes(finalTree.held)} held, ${formatBytes(finalTree.used)} in use`;
byId('filter').oninput = () => drawLargest(arenasUnder(focused), zoom);
window.onresize = () => drawIcicle(focused, zoom);
drawPhases(report.phases, togglePhase);
zoom(finalTree);
