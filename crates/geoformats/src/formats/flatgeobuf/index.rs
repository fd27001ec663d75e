//! The packed R-tree. The `flatgeobuf` crate would hold its leaves twice, and write a number at a time.

use std::io::{self, Write};

use flatgeobuf::packed_r_tree::PackedRTree;
use geoschema::Bbox;
use rayon::prelude::*;
use tracing::trace_span;

const CHILDREN: usize = PackedRTree::DEFAULT_NODE_SIZE as usize;
const WRITTEN_NODES: usize = 1 << 13;

fn around(boxes: impl Iterator<Item = [f64; 4]>) -> [f64; 4] {
    boxes.fold(Bbox::EMPTY, |all, edges| all.union(&edges.into())).to_array()
}

fn node(edges: [f64; 4], offset: u64) -> [[u8; 8]; 5] {
    let [xmin, ymin, xmax, ymax] = edges.map(f64::to_le_bytes);
    [xmin, ymin, xmax, ymax, offset.to_le_bytes()]
}

fn put(mut nodes: impl Iterator<Item = [[u8; 8]; 5]>, output: &mut impl Write) -> io::Result<()> {
    let mut some = Vec::new();
    loop {
        some.extend(nodes.by_ref().take(WRITTEN_NODES));
        if some.is_empty() {
            return Ok(());
        }
        output.write_all(some.as_flattened().as_flattened())?;
        some.clear();
    }
}

/// Writes the index of features that have `boxes`, are written in this `order`, and in that order have these
/// `lengths` in bytes.
pub(super) fn write(
    boxes: &[[f64; 4]],
    order: &[u32],
    lengths: impl Iterator<Item = u32>,
    output: &mut impl Write,
) -> io::Result<()> {
    let leaf = |&row: &u32| boxes[row as usize];
    let lowest = order.par_chunks(CHILDREN).map(|rows| around(rows.iter().map(leaf)));
    let mut levels = vec![trace_span!("sort").in_scope(|| lowest.collect::<Vec<_>>())];
    while let Some(level) = levels.last().filter(|level| level.len() > 1) {
        levels.push(
            level.chunks(CHILDREN).map(|children| around(children.iter().copied())).collect(),
        );
    }
    // From the root down, each node has the number of its first child.
    let mut below = 0;
    for level in levels.into_iter().rev() {
        below += level.len() as u64;
        let children = (below..).step_by(CHILDREN);
        put(level.into_iter().zip(children).map(|(edges, child)| node(edges, child)), output)?;
    }
    let offsets = lengths.scan(0, |end, len| Some(std::mem::replace(end, *end + u64::from(len))));
    put(order.iter().zip(offsets).map(|(row, offset)| node(leaf(row), offset)), output)
}

#[test]
fn it_is_the_tree_of_the_flatgeobuf_crate() {
    use flatgeobuf::packed_r_tree::{NodeItem, calc_extent};

    for rows in [1, 2, 16, 17, 256, 257, 9000] {
        let corner = |row: u32| [row * 7919 % 1009, row * 104_729 % 997].map(f64::from);
        let boxes: Vec<_> = (0..rows).map(corner).map(|[x, y]| [x, y, x + 1.0, y + 2.0]).collect();
        let (order, mut ours, mut theirs) = (Vec::from_iter((0..rows).rev()), vec![], vec![]);
        write(&boxes, &order, 1.., &mut ours).unwrap();
        let item = |(&row, at): (&u32, u64)| {
            let [min_x, min_y, max_x, max_y] = boxes[row as usize];
            NodeItem { min_x, min_y, max_x, max_y, offset: at * (at + 1) / 2 }
        };
        let nodes: Vec<_> = order.iter().zip(0..).map(item).collect();
        let tree = PackedRTree::build(&nodes, &calc_extent(&nodes), CHILDREN as u16).unwrap();
        tree.stream_write(&mut theirs).unwrap();
        assert!(ours == theirs, "{rows} rows");
    }
}
