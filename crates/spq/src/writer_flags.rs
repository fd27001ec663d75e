//! A flag for each of the writer's options.

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use geoconvert::{Keywords, OptionValue, WRITER_OPTIONS, WriterOption, parse_size};

/// The names and values of the flags that were given.
pub(crate) struct WriterFlags(pub Vec<(&'static str, String)>);

impl WriterFlags {
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(given, _)| *given == name).map(|(_, text)| text.as_str())
    }

    /// `--memory`, in bytes.
    pub(crate) fn memory(&self) -> Option<u64> {
        parse_size(self.get("memory")?).ok()
    }
}

fn flag(option: &WriterOption) -> Arg {
    let WriterOption { name, value, help, .. } = *option;
    let long: &str = name.replace('_', "-").leak();
    let flag = Arg::new(name).long(long).help(help).help_heading("Output");
    match value {
        OptionValue::Switch => {
            flag.action(ArgAction::Set).num_args(0).default_missing_value("true")
        }
        OptionValue::OneOf(words) => flag
            .value_name(&*name.to_uppercase().leak())
            .value_parser(PossibleValuesParser::new(words)),
        OptionValue::Amount(unit) => flag.value_name(unit).value_parser(move |text: &str| {
            Keywords::default().with(name, text).map(|_| text.to_owned())
        }),
    }
}

impl Args for WriterFlags {
    fn augment_args(command: Command) -> Command {
        command.args(WRITER_OPTIONS.iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        WriterFlags::augment_args(command)
    }
}

impl FromArgMatches for WriterFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<WriterFlags, clap::Error> {
        let given = |option: &WriterOption| {
            Some((option.name, matches.get_one::<String>(option.name)?.clone()))
        };
        Ok(WriterFlags(WRITER_OPTIONS.iter().filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        WriterFlags::from_arg_matches(matches).map(|new| *self = new)
    }
}
