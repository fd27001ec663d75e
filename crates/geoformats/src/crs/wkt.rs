//! The bracketed syntax that every version of WKT shares.

/// Real definitions are a few kilobytes long and nest about eight deep.
const MAX_LENGTH: usize = 1 << 16;
const MAX_DEPTH: usize = 16;

/// `KEYWORD[value, ..., CHILD[...], ...]`, with the keyword in capitals.
#[derive(Default)]
pub(super) struct Node {
    pub(super) keyword: String,
    pub(super) values: Vec<String>,
    pub(super) children: Vec<Node>,
}

impl Node {
    /// Parses a whole text. ESRI's `PROJCS[...],VERTCS[...]` becomes a `COMPD_CS`.
    pub(super) fn parse(text: &str) -> Option<Node> {
        if text.len() > MAX_LENGTH {
            return None;
        }
        let mut rest = text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\0".contains(c));
        let mut root = Node::list(&mut rest, 0)?;
        if !rest.is_empty() || !root.values.is_empty() {
            return None;
        }
        match root.children.as_slice() {
            [_] => root.children.pop(),
            [plane, height] if height.keyword == "VERTCS" => {
                let values = vec![format!("{} + {}", plane.name()?, height.name()?)];
                Some(Node { keyword: "COMPD_CS".into(), values, ..root })
            }
            _ => None,
        }
    }

    fn list(rest: &mut &str, depth: usize) -> Option<Node> {
        if depth > MAX_DEPTH {
            return None;
        }
        let mut node = Node::default();
        loop {
            *rest = rest.trim_start();
            if rest.starts_with('"') {
                let mut pieces = Vec::new();
                // A doubled quote stands for one.
                while let Some(inside) = rest.strip_prefix('"') {
                    let (piece, after) = inside.split_once('"')?;
                    pieces.push(piece);
                    *rest = after;
                }
                node.values.push(pieces.join("\""));
            } else {
                let (word, after) = rest.split_at(rest.find([',', '[', ']', '(', ')'])?);
                *rest = after;
                if let Some(inside) = after.strip_prefix(['[', '(']) {
                    *rest = inside;
                    let keyword = word.trim().to_ascii_uppercase();
                    node.children.push(Node { keyword, ..Node::list(rest, depth + 1)? });
                    *rest = rest.strip_prefix([']', ')'])?;
                } else {
                    node.values.push(word.trim().to_owned());
                }
            }
            *rest = rest.trim_start();
            match rest.strip_prefix(',') {
                Some(after) => *rest = after,
                None => return Some(node),
            }
        }
    }

    /// The children with any of these keywords, which spaces separate.
    pub(super) fn all(&self, keywords: &'static str) -> impl Iterator<Item = &Node> {
        self.children.iter().filter(move |child| child.is(keywords))
    }

    pub(super) fn child(&self, keywords: &'static str) -> Option<&Node> {
        self.all(keywords).next()
    }

    pub(super) fn is(&self, keywords: &str) -> bool {
        keywords.split(' ').any(|keyword| keyword == self.keyword)
    }

    pub(super) fn name(&self) -> Option<&str> {
        self.values.first().map(String::as_str)
    }

    pub(super) fn number(&self, index: usize) -> Option<f64> {
        self.values.get(index)?.parse().ok().filter(|number: &f64| number.is_finite())
    }

    /// The authority and code that the node states for itself.
    pub(super) fn id(&self) -> Option<(String, String)> {
        let id = self.child("ID AUTHORITY")?;
        Some((id.name()?.to_ascii_uppercase(), id.values.get(1)?.clone()))
    }
}
