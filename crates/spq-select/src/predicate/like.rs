//! SQL's `LIKE`. Arrow's own always takes a backslash for an escape, which SQL does not.

use super::functions::lower;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Piece {
    Byte(u8),
    AnyOne,
    AnyRun,
}

#[derive(Debug, Clone)]
pub(crate) struct Pattern {
    pieces: Vec<Piece>,
    ignores_case: bool,
}

impl Pattern {
    /// Parses a pattern, or returns `None` if it ends in its escape character.
    pub(super) fn new(pattern: &str, escape: Option<char>, ignores_case: bool) -> Option<Pattern> {
        let (mut characters, mut pieces) = (pattern.chars(), Vec::new());
        while let Some(next) = characters.next() {
            let is_escape = Some(next) == escape;
            match if is_escape { characters.next()? } else { next } {
                '%' if !is_escape => pieces.push(Piece::AnyRun),
                '_' if !is_escape => pieces.push(Piece::AnyOne),
                own if ignores_case => {
                    pieces.extend(lower(&own.to_string()).bytes().map(Piece::Byte))
                }
                own => pieces.extend(own.to_string().bytes().map(Piece::Byte)),
            }
        }
        Some(Pattern { pieces, ignores_case })
    }

    /// The bytes that every match starts with.
    pub(crate) fn prefix(&self) -> Vec<u8> {
        let byte = |piece: &Piece| if let Piece::Byte(byte) = piece { Some(*byte) } else { None };
        self.pieces.iter().map_while(byte).filter(|_| !self.ignores_case).collect()
    }

    pub(super) fn matches(&self, text: &[u8]) -> bool {
        match self.ignores_case {
            true => self.matches_as_it_is(lower(&String::from_utf8_lossy(text)).as_bytes()),
            false => self.matches_as_it_is(text),
        }
    }

    fn matches_as_it_is(&self, text: &[u8]) -> bool {
        let next_character = |at: usize| at + (text[at].leading_ones() as usize).max(1);
        let (mut piece, mut at) = (0, 0);
        // Only the last run need ever give way.
        let mut last_run = None;
        while at < text.len() {
            (piece, at) = match (self.pieces.get(piece), last_run) {
                (Some(Piece::AnyRun), _) => *last_run.insert((piece + 1, at)),
                (Some(Piece::AnyOne), _) => (piece + 1, next_character(at)),
                (Some(Piece::Byte(byte)), _) if *byte == text[at] => (piece + 1, at + 1),
                (_, Some((after, from))) => *last_run.insert((after, next_character(from))),
                (_, None) => return false,
            };
        }
        self.pieces[piece..].iter().all(|piece| *piece == Piece::AnyRun)
    }
}
