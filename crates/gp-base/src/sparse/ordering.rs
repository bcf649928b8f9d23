//! Orders of elimination, and the fill that one would bring, found in time nearly linear in the matrix's own entries.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

/// Marks the parent of a root, or a neighbour that has not been met.
const NONE: u32 = u32::MAX;

/// The graph of a symmetric matrix, which joins two rows if the entry between them is not zero.
#[derive(Debug)]
pub struct Graph {
    starts: Vec<u32>,
    neighbours: Vec<u32>,
}

impl Graph {
    /// Each edge is given once, in either direction.
    pub fn new(vertices: usize, edges: &[[u32; 2]]) -> Self {
        let mut starts = vec![0; vertices + 1];
        edges.as_flattened().iter().for_each(|&vertex| starts[vertex as usize + 1] += 1);
        (0..vertices).for_each(|vertex| starts[vertex + 1] += starts[vertex]);
        let (mut next, mut neighbours) = (starts.clone(), vec![0; 2 * edges.len()]);
        for [from, to] in edges.iter().flat_map(|&[a, b]| [[a, b], [b, a]]) {
            neighbours[next[from as usize] as usize] = to;
            next[from as usize] += 1;
        }
        Self { starts, neighbours }
    }

    /// The number of vertices.
    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// The vertices that are joined to one.
    pub fn neighbours(&self, vertex: u32) -> &[u32] {
        &self.neighbours[self.starts[vertex as usize] as usize..self.starts[vertex as usize + 1] as usize]
    }

    /// The vertices in the approximate minimum degree order, or as they are numbered if there is no memory to find it.
    pub fn minimum_degree_order(&self) -> Vec<u32> {
        let size = self.size();
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(size, size, &self.starts, None, &self.neighbours);
        let (mut order, mut places) = (vec![0; size], vec![0; size]);
        let mut memory = MemBuffer::new(amd::order_maybe_unsorted_scratch::<u32>(size, self.neighbours.len()));
        let stack = MemStack::new(&mut memory);
        match amd::order_maybe_unsorted(&mut order, &mut places, pattern, Default::default(), stack) {
            Ok(_) => order,
            Err(_) => (0..size as u32).collect(),
        }
    }
}

/// The tree in which a vertex's parent is the first row below the diagonal in its column of the factor.
#[derive(Debug)]
pub struct EliminationTree<'a> {
    graph: &'a Graph,
    parents: Vec<u32>,
    postorder: Vec<u32>,
}

impl<'a> EliminationTree<'a> {
    /// For the vertices eliminated in this `order`, by Liu's algorithm with path compression.
    pub fn new(graph: &'a Graph, order: &[u32]) -> Self {
        let [mut parents, mut ancestors] = [(); 2].map(|()| vec![NONE; graph.size()]);
        for &vertex in order {
            // An eliminated vertex that has no parent yet is its own ancestor.
            ancestors[vertex as usize] = vertex;
            for &neighbour in graph.neighbours(vertex) {
                let mut at = neighbour as usize;
                while ancestors[at] != NONE && ancestors[at] != vertex {
                    let above = std::mem::replace(&mut ancestors[at], vertex) as usize;
                    if above == at {
                        parents[at] = vertex;
                    }
                    at = above;
                }
            }
        }
        Self { graph, postorder: postorder(&parents, order), parents }
    }

    /// An order with the same fill in which each subtree is a run, so that supernodes can form.
    pub fn into_postorder(self) -> Vec<u32> {
        self.postorder
    }

    /// For each vertex, the sum of the `values` of the vertices in its subtree.
    pub fn subtree_sums(&self, mut values: Vec<f64>) -> Vec<f64> {
        for &vertex in self.postorder.iter().filter(|&&vertex| self.parents[vertex as usize] != NONE) {
            values[self.parents[vertex as usize] as usize] += values[vertex as usize];
        }
        values
    }

    /// For each vertex, the total `weight` of the rows below the diagonal in its column of the factor.
    ///
    /// This is the method of Gilbert, Ng and Peyton. A row's entries lie on the paths up to it from its earlier
    /// neighbours. Its weight is added where each path starts, and taken away where that path meets the one before.
    pub fn column_counts(&self, weight: impl Fn(u32) -> f64) -> Vec<f64> {
        let size = self.graph.size();
        let (mut changes, mut last_neighbour, mut is_done) = (vec![0.0; size], vec![NONE; size], vec![false; size]);
        let mut ancestors: Vec<u32> = (0..size as u32).collect();
        for &vertex in &self.postorder {
            for &row in self.graph.neighbours(vertex).iter().filter(|&&row| !is_done[row as usize]) {
                let meeting = match std::mem::replace(&mut last_neighbour[row as usize], vertex) {
                    NONE => row,
                    earlier => find_root(&mut ancestors, earlier),
                };
                changes[vertex as usize] += weight(row);
                changes[meeting as usize] -= weight(row);
            }
            is_done[vertex as usize] = true;
            if self.parents[vertex as usize] != NONE {
                ancestors[vertex as usize] = self.parents[vertex as usize];
            }
        }
        self.subtree_sums(changes)
    }
}

fn find_root(ancestors: &mut [u32], mut vertex: u32) -> u32 {
    while ancestors[vertex as usize] != vertex {
        ancestors[vertex as usize] = ancestors[ancestors[vertex as usize] as usize];
        vertex = ancestors[vertex as usize];
    }
    vertex
}

/// The vertices with each one just after its descendants. Siblings keep their `order`, in which parents come later.
fn postorder(parents: &[u32], order: &[u32]) -> Vec<u32> {
    let mut sizes = vec![1; order.len()];
    for &vertex in order.iter().filter(|&&vertex| parents[vertex as usize] != NONE) {
        sizes[parents[vertex as usize] as usize] += sizes[vertex as usize];
    }
    // Each subtree is given its run of places from the end, and keeps the last one for its root.
    let (mut free_ends, mut end_of_roots, mut postorder) = (vec![0; order.len()], order.len() as u32, order.to_vec());
    for &vertex in order.iter().rev() {
        let end = free_ends.get_mut(parents[vertex as usize] as usize).unwrap_or(&mut end_of_roots);
        let place = std::mem::replace(end, *end - sizes[vertex as usize]) - 1;
        (postorder[place as usize], free_ends[vertex as usize]) = (vertex, place);
    }
    postorder
}
