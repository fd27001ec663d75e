//! The one list of the writer's options, from which the fronts make their flags and their messages.

use spatial_parquet::{Codec, Compression, Effort, Layout, Sort};

/// An option of writing Spatial Parquet, as [`Keywords::with`](crate::Keywords::with) takes it.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct WriterOption {
    /// With underscores between its words.
    pub name: &'static str,
    /// What it takes.
    pub value: OptionValue,
    /// One line for a user.
    pub help: &'static str,
}

/// What a [`WriterOption`] takes.
#[derive(Debug, Clone, Copy)]
pub enum OptionValue {
    /// True or false.
    Switch,
    /// One of these words.
    OneOf(&'static [&'static str]),
    /// A number or a size, which a help text calls by this name.
    Amount(&'static str),
}

/// The options that every front passes on to the writer.
pub const WRITER_OPTIONS: &[WriterOption] = &[
    WriterOption {
        name: "sort",
        value: OptionValue::OneOf(Sort::NAMES),
        help: "The order of rows [default: hilbert for the two Parquet formats, otherwise none]",
    },
    WriterOption {
        name: "sort_group",
        value: OptionValue::Amount("ROWS"),
        help: "Sort each this many rows on their own, as the paper does with 1000000, not the whole input",
    },
    WriterOption {
        name: "memory",
        value: OptionValue::Amount("SIZE"),
        help: "The memory budget; rows beyond it go to temporary files in TMPDIR [default: 1G]",
    },
    WriterOption {
        name: "max_file_size",
        value: OptionValue::Amount("SIZE"),
        help: "Write a folder of files of at most this size, such as 512M",
    },
    WriterOption {
        name: "effort",
        value: OptionValue::OneOf(Effort::NAMES),
        help: "How much time goes into a small Parquet file; max also makes windows slower [default: default]",
    },
    WriterOption {
        name: "layout",
        value: OptionValue::OneOf(Layout::NAMES),
        help: "How Spatial Parquet lays out geometry [default: packed]",
    },
    WriterOption {
        name: "codec",
        value: OptionValue::OneOf(Codec::NAMES),
        help: "How the packed layout encodes coordinates [default: auto]",
    },
    WriterOption {
        name: "compression",
        value: OptionValue::OneOf(Compression::NAMES),
        help: "Compression of geometry in Parquet [default: zstd; when packed, only if it saves about 25%]",
    },
    WriterOption {
        name: "precision",
        value: OptionValue::Amount("DECIMALS"),
        help: "Round coordinates to this many decimals, which loses information",
    },
    WriterOption {
        name: "rewind",
        value: OptionValue::Switch,
        help: "Turn shells counter-clockwise and holes clockwise, as GeoJSON's RFC 7946 asks",
    },
];

#[test]
fn every_option_is_a_keyword_that_takes_its_values() {
    for option in WRITER_OPTIONS {
        let values = match option.value {
            OptionValue::Switch => &["true", "false"],
            OptionValue::OneOf(words) => words,
            OptionValue::Amount(_) => &["7"][..],
        };
        let with = |text| crate::Keywords::default().with(option.name, text);
        assert!(values.iter().all(|text| matches!(with(text), Ok(Some(_)))), "{}", option.name);
        assert!(with("nonsense").is_err(), "{}", option.name);
    }
}
