// The arena tree, in which siblings that share a name are one node. Nothing here recurses: a tree
// may be 100,000 deep.
/* global counted */
/* exported buildTree, groupOf, nodesUnder, ancestorsOf, pathsOf */

const MEM_SPACE = 'OCG mem space';

// `kind` is 'arena', 'space' for MemSpaces, or 'group' for siblings that are too thin to draw.
// `members` are the report's entries; `own` leaves out descendants and MemSpaces, and the rest has
// them. The weight is the width in the icicle, never zero so that an empty arena can be zoomed to.
function makeNode(kind, name, parent) {
  const own = {held: 0, used: 0, peak: 0};
  const sums = {held: 0, used: 0, count: 0, weight: 0};
  return {kind, name, parent, members: [], own, peak: 0, limit: 0, ...sums, children: []};
}

function adopt(parent, child) {
  parent.children.push(child);
  for (const sum of ['held', 'used', 'count', 'weight']) parent[sum] += child[sum];
}

function addMember(node, member) {
  const pages = (member.mem_spaces ?? []).reduce((sum, space) => sum + space.allocated, 0);
  node.members.push(member);
  node.own.held += Math.max(member.allocated - pages, 0);
  node.own.used += Math.max(member.in_use - pages, 0);
  node.own.peak = Math.max(node.own.peak, member.peak ?? 0);
  node.peak = Math.max(node.peak, member.subtree_peak ?? 0);
  node.limit = Math.max(node.limit, member.limit ?? 0);
  if (node.kind === 'arena') node.count += 1 + (member.summed_arenas ?? 0);
}

// Returns the top node. In the report, parents come before their children.
function buildTree(arenas) {
  const byPlace = new Map();
  const nodeAt = (kind, name, parent) => {
    const place = `${parent?.id} ${kind} ${name}`;
    if (!byPlace.has(place))
      byPlace.set(place, {id: byPlace.size, ...makeNode(kind, name, parent)});
    return byPlace.get(place);
  };
  const nodeOfArena = [];
  for (const arena of arenas) {
    const node = nodeAt('arena', arena.name, nodeOfArena[arena.parent]);
    nodeOfArena.push(node);
    addMember(node, arena);
    for (const space of arena.mem_spaces ?? []) addMember(nodeAt('space', MEM_SPACE, node), space);
  }
  for (const node of [...byPlace.values()].reverse()) {
    node.held += node.own.held;
    node.used += node.own.used;
    node.weight += Math.max(node.own.held, 1);
    node.children.reverse().sort((a, b) => b.weight - a.weight);
    if (node.parent) adopt(node.parent, node);
  }
  return nodeOfArena[0] ?? makeNode('group', 'no arenas');
}

function groupOf(siblings, parent) {
  const name = `${siblings[0].name} and ${counted(siblings.length - 1, 'other name')}`;
  const group = makeNode('group', name, parent);
  for (const sibling of siblings) adopt(group, sibling);
  return group;
}

function nodesUnder(top) {
  const nodes = [top];
  for (const node of nodes) {
    for (const child of node.children) nodes.push(child);
  }
  return nodes.filter(node => node.kind !== 'group');
}

// From the top down to `node` itself.
function ancestorsOf(node) {
  const path = [];
  for (; node; node = node.parent) path.push(node);
  return path.reverse();
}

// The paths of the arenas that a node stands for, as the heap profile spells them. The profile
// counts a MemSpace in its owner.
function pathsOf(node) {
  const path = ancestorsOf(node).filter(at => at.kind === 'arena').map(at => at.name).join('/');
  return node.kind === 'group' ? node.children.map(child => `${path}/${child.name}`) : [path];
}
