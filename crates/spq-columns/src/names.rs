//! Names for columns that no other column has.

use std::collections::{HashMap, HashSet};

/// Hands out names, each as close to the one that is wanted as may be: `name`, `name_2`, `name_3`.
#[derive(Debug, Clone)]
pub struct UniqueNames {
    taken: HashSet<String>,
    /// For a stem and a count of digits, the next number to try. Many names with one stem take linear time.
    numbers: HashMap<(String, u32), u64>,
    ignores_case: bool,
    first_number: u64,
    max_bytes: usize,
}

impl Default for UniqueNames {
    fn default() -> UniqueNames {
        let (taken, numbers) = Default::default();
        UniqueNames { taken, numbers, ignores_case: false, first_number: 2, max_bytes: usize::MAX }
    }
}

impl UniqueNames {
    /// Names that differ only in the case of ASCII letters count as one.
    pub fn ignoring_case() -> UniqueNames {
        UniqueNames { ignores_case: true, ..UniqueNames::default() }
    }

    /// The first repeat is `name_1`.
    #[must_use]
    pub fn counting_from_one(self) -> UniqueNames {
        UniqueNames { first_number: 1, ..self }
    }

    /// Names are cut to this length, with their numbers.
    #[must_use]
    pub fn max_bytes(self, max_bytes: usize) -> UniqueNames {
        UniqueNames { max_bytes, ..self }
    }

    fn key(&self, name: &str) -> String {
        if self.ignores_case { name.to_ascii_lowercase() } else { name.to_owned() }
    }

    /// Takes this very name, and says whether it fits and was free.
    pub fn reserve(&mut self, name: &str) -> bool {
        name.len() <= self.max_bytes && self.taken.insert(self.key(name))
    }

    /// Takes the first free name.
    pub fn take(&mut self, wanted: &str) -> String {
        let cut = |bytes: usize| &wanted[..wanted.floor_char_boundary(bytes)];
        if self.reserve(cut(self.max_bytes)) {
            return cut(self.max_bytes).to_owned();
        }
        let mut digits = 1;
        loop {
            let stem = cut(self.max_bytes.saturating_sub(1 + digits as usize));
            let (key, least) = (self.key(stem), 10u64.pow(digits - 1).max(self.first_number));
            let next = self.numbers.entry((key.clone(), digits)).or_insert(least);
            while *next < 10u64.pow(digits) {
                let number = std::mem::replace(next, *next + 1);
                if self.taken.insert(format!("{key}_{number}")) {
                    return format!("{stem}_{number}");
                }
            }
            digits += 1;
        }
    }
}

#[test]
fn a_repeat_gets_the_first_free_number() {
    let mut names = UniqueNames::default();
    assert_eq!(
        ["a", "a_2", "a", "A", "a"].map(|name| names.take(name)),
        ["a", "a_2", "a_3", "A", "a_4"]
    );

    let mut names = UniqueNames::ignoring_case().counting_from_one().max_bytes(6);
    let all: Vec<_> = (0..20_000).map(|n| names.take(&format!("Prefix{n}"))).collect();
    assert_eq!(
        [0, 1, 9, 10, 19_999].map(|n| &*all[n]),
        ["Prefix", "Pref_1", "Pref_9", "Pre_10", "_19999"]
    );
    assert!(!names.reserve("PREF_1") && !names.reserve("too long"));
}
