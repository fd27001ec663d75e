//! The depth and width of a footer's schema, found without building it. The `parquet` crate builds a
//! schema by recursion and with no limit, and keeps its Thrift reader to itself.

use spq_columns::limits::{self, MAX_COLUMNS, MAX_LEVELS};

/// A list takes two of Parquet's levels, and geometry takes several leaves. So these bounds are loose,
/// and the exact check is made on the Arrow schema.
const MOST_LEVELS: usize = 2 * MAX_LEVELS;
const MOST_LEAVES: usize = 2 * MAX_COLUMNS;

/// The ids of `FileMetaData.schema` and `SchemaElement.num_children`.
const SCHEMA: i64 = 2;
const CHILDREN: i64 = 5;

/// How deep Thrift's own values may nest, as in the `parquet` crate.
const THRIFT_DEPTH: usize = 64;

/// The unread bytes of a value in Thrift's compact protocol. `None` means that they are not valid.
struct Thrift<'a>(&'a [u8]);

impl Thrift<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn varint(&mut self) -> Option<u64> {
        let len = self.0.iter().position(|byte| byte & 0x80 == 0)? + 1;
        let bytes = self.0.split_off(..len)?;
        Some(bytes.iter().rfold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)))
    }

    fn integer(&mut self) -> Option<i64> {
        self.varint().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    /// A list's length, and the type of its items.
    fn list(&mut self) -> Option<(u64, u8)> {
        let header = self.byte()?;
        Some((if header >> 4 == 15 { self.varint()? } else { (header >> 4).into() }, header & 15))
    }

    /// Moves `id` on to a struct's next field and gives its type, which is 0 at the struct's end.
    fn field(&mut self, id: &mut i64) -> Option<u8> {
        let header = self.byte()?;
        *id = match header >> 4 {
            0 if header != 0 => self.integer()?,
            step => id.wrapping_add(step.into()),
        };
        Some(header & 15)
    }

    /// Skips a field's value. A boolean field has its value in its type.
    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        let depth = depth.checked_sub(1)?;
        let bytes = match kind {
            1 | 2 => 0,
            3 => 1,
            4..=6 => return self.varint().map(drop),
            7 => 8,
            8 => self.varint()?,
            9 | 10 => match self.list()? {
                (len, 1 | 2) => len,
                (len, item) => return (0..len).try_for_each(|_| self.skip(item, depth)),
            },
            12 => loop {
                match self.field(&mut 0)? {
                    0 => break 0,
                    kind => self.skip(kind, depth)?,
                }
            },
            _ => return None,
        };
        self.0.split_off(..usize::try_from(bytes).ok()?).map(drop)
    }

    /// Reads a `SchemaElement`, and gives its number of children.
    fn children(&mut self) -> Option<i64> {
        let (mut id, mut children) = (0, 0);
        loop {
            match self.field(&mut id)? {
                0 => return Some(children),
                _ if id == CHILDREN => children = self.integer()?,
                kind => self.skip(kind, THRIFT_DEPTH)?,
            }
        }
    }
}

/// The limit that the footer's schema is far past, if any. Damage is left for the parser to name.
pub(crate) fn excess(footer: &[u8]) -> Option<spq_columns::Error> {
    let (mut thrift, mut id) = (Thrift(footer), 0);
    while let kind = thrift.field(&mut id)?
        && id != SCHEMA
    {
        thrift.skip(kind, THRIFT_DEPTH)?;
    }
    // For each group above the next element, how many of its children are yet to come.
    let (mut open, mut leaves) = (Vec::<i64>::new(), 0);
    for _ in 0..thrift.list()?.0 {
        while open.pop_if(|left| *left == 0).is_some() {}
        if let Some(left) = open.last_mut() {
            *left -= 1;
        }
        match thrift.children()? {
            ..=0 => leaves += 1,
            children => open.push(children),
        }
        if open.len() > MOST_LEVELS {
            return Some(limits::too_deep());
        } else if leaves > MOST_LEAVES {
            return Some(limits::too_wide());
        }
    }
    None
}
