// The arena tree. Nothing here recurses: a tree may be 100,000 deep.
/* global counted */
/* exported buildTree, groupOf, arenasUnder, ancestorsOf */

// A node stands for an arena with its descendants, or for a group of siblings. Its weight is its
// width in the icicle, which is never zero so that an empty arena can be zoomed to.
function makeNode(name, parent, arena) {
  const held = arena ? arena.allocated : 0;
  const used = arena ? arena.in_use : 0;
  const count = arena ? 1 : 0;
  return {name, parent, arena, held, used, count, weight: Math.max(held, count), children: []};
}

function adopt(parent, child) {
  parent.children.push(child);
  for (const sum of ['held', 'used', 'count', 'weight']) parent[sum] += child[sum];
}

// Returns the top node. In the report, parents come before their children.
function buildTree(arenas) {
  const nodes = [];
  for (const arena of arenas) nodes.push(makeNode(arena.name, nodes[arena.parent], arena));
  for (const node of [...nodes].reverse()) {
    node.children.reverse().sort((a, b) => b.weight - a.weight);
    if (node.parent) adopt(node.parent, node);
  }
  return nodes[0] ?? makeNode('no arenas');
}

function groupOf(siblings, parent) {
  const group = makeNode(counted(siblings.length, 'arena'), parent);
  for (const sibling of siblings) adopt(group, sibling);
  return group;
}

function arenasUnder(top) {
  const nodes = [top];
  for (const node of nodes) {
    for (const child of node.children) nodes.push(child);
  }
  return nodes.filter(node => node.arena);
}

// From the top down to `node` itself.
function ancestorsOf(node) {
  const path = [];
  for (; node; node = node.parent) path.push(node);
  return path.reverse();
}
