/**
 * Each node is in about this many groups, which are the sets of nodes that segments share. A dead
 * node's repair is spread over as many newcomers at the most.
 */
export const GROUPS_PER_NODE = 100;
