//! Fills SQLite's R*Tree in bulk. Inserting one box at a time would take several times as long as all the rest, so
//! packed nodes go straight into the tables behind it, whose layout SQLite documents and keeps.

use geoschema::Bbox;
use rusqlite::Connection;
use rusqlite::types::ValueRef;

use super::insert::insert;
use crate::formats::geopackage::table::quoted;

const ROOT: u64 = 1;
const HEADER_BYTES: usize = 4;
const ENTRY_BYTES: usize = 24;

/// A row's or a node's number, and its box as xmin, xmax, ymin, ymax.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    id: u64,
    edges: [f32; 4],
}

impl Entry {
    /// The box is rounded outwards.
    pub(super) fn new(id: u64, bbox: Bbox) -> Entry {
        let down = |edge: f64| {
            if f64::from(edge as f32) > edge { (edge as f32).next_down() } else { edge as f32 }
        };
        let up = |edge: f64| -down(-edge);
        Entry { id, edges: [down(bbox.xmin), up(bbox.xmax), down(bbox.ymin), up(bbox.ymax)] }
    }
}

impl sfc::Locate for Entry {
    fn center(&self) -> [f64; 2] {
        let [xmin, xmax, ymin, ymax] = self.edges.map(f64::from);
        [xmin, ymin, xmax, ymax].center()
    }
}

fn around(id: u64, entries: &[Entry]) -> Entry {
    let union =
        |a: [f32; 4], b: [f32; 4]| [a[0].min(b[0]), a[1].max(b[1]), a[2].min(b[2]), a[3].max(b[3])];
    Entry { id, edges: entries.iter().map(|entry| entry.edges).reduce(union).unwrap_or_default() }
}

/// Only the root states its depth.
fn node(entries: &[Entry], depth: u16, len: usize) -> Vec<u8> {
    let mut bytes = [depth, entries.len() as u16].map(u16::to_be_bytes).concat();
    for entry in entries {
        bytes.extend(entry.id.to_be_bytes());
        bytes.extend(entry.edges.map(f32::to_be_bytes).as_flattened());
    }
    bytes.resize(len, 0);
    bytes
}

/// Creates the index `name` of `rows`, whose ids rise. Rows that are neighbours in `order` share a node.
pub(super) fn write(
    connection: &Connection,
    name: &str,
    rows: &[Entry],
    order: &[u32],
) -> rusqlite::Result<()> {
    let [index, nodes, parents, leaves] =
        ["", "_node", "_parent", "_rowid"].map(|suffix| quoted(&format!("{name}{suffix}")));
    connection.execute_batch(&format!(
        "CREATE VIRTUAL TABLE {index} USING rtree(id, minx, maxx, miny, maxy)"
    ))?;
    let node_bytes =
        connection.query_row(&format!("SELECT length(data) FROM {nodes}"), [], |row| {
            row.get::<_, u32>(0)
        })? as usize;
    let capacity = (node_bytes - HEADER_BYTES) / ENTRY_BYTES;
    let prepare =
        |table: &str| connection.prepare(&format!("INSERT OR REPLACE INTO {table} VALUES (?, ?)"));
    let (mut add_node, mut add_parent) = (prepare(&nodes)?, prepare(&parents)?);

    let mut level: Vec<_> = order.iter().map(|&row| rows[row as usize]).collect();
    let (mut next_id, mut depth) = (ROOT + 1, 0);
    while !level.is_empty() {
        let is_root = level.len() <= capacity;
        let first_id = if is_root { ROOT } else { next_id };
        let holder = |position: usize| (first_id + (position / capacity) as u64) as i64;
        if depth == 0 {
            // A table fills fastest in the order of its keys.
            let mut positions = vec![0; rows.len()];
            (0u32..).zip(order).for_each(|(position, &row)| positions[row as usize] = position);
            let value = |row: usize, column: usize| match column {
                0 => ValueRef::Integer(rows[row].id as i64),
                _ => ValueRef::Integer(holder(positions[row] as usize)),
            };
            insert(connection, &leaves, (rows.len(), 2), value)?;
        } else {
            for (position, child) in level.iter().enumerate() {
                add_parent.execute((child.id as i64, holder(position)))?;
            }
        }
        let mut above = Vec::new();
        for (entries, id) in level.chunks(capacity).zip(first_id..) {
            add_node
                .execute((id as i64, node(entries, if is_root { depth } else { 0 }, node_bytes)))?;
            above.extend((!is_root).then(|| around(id, entries)));
        }
        (next_id, depth, level) = (next_id + above.len() as u64, depth + 1, above);
    }
    Ok(())
}
