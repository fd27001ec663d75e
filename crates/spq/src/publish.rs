//! `spq publish`: the data with overviews and the static viewer, in a folder that any web server can serve.

use std::io;
use std::path::{Path, PathBuf};

use geoconvert::{Error, OutputFormat, Result, Table};
use spq_storage::display_name;

use crate::args::PublishArgs;
use crate::selection::with;
use crate::terminal::{self, count, size};
use crate::{options, signals};

const PAGE: &str = "index.html";

/// The folder that `cargo xtask web` builds. It holds WebAssembly, which a plain Cargo cannot build into this program.
fn find_viewer() -> Result<PathBuf> {
    let beside = std::env::current_exe()
        .ok()
        .and_then(|own| Some(own.ancestors().nth(2)?.join("web/viewer")));
    let mut candidates =
        std::env::var_os("SPQ_VIEWER").map(PathBuf::from).into_iter().chain(beside);
    candidates.find(|folder| folder.join(PAGE).is_file()).ok_or_else(|| {
        let advice = "run `cargo xtask web` in a clone, and set SPQ_VIEWER to target/web/viewer";
        Error::Input(format!("this spq has no static viewer to publish: {advice}"))
    })
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::create_dir_all(to)?;
    for entry in from.read_dir()? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
        if path.is_dir() {
            copy_folder(&path, &to.join(name))?;
        } else if name != PAGE {
            // A copy would keep the permissions of an installed file, which may be read-only.
            std::fs::write(to.join(name), std::fs::read(path)?)?;
        }
    }
    Ok(())
}

/// A name for the data that needs no escaping in a URL or a page.
fn data_name(input: &Path) -> String {
    let name = display_name(input);
    let stem = Path::new(&name).file_prefix().unwrap_or_default().to_string_lossy();
    let plain = stem.replace(|letter: char| !letter.is_alphanumeric() && letter != '_', "-");
    Some(plain.trim_matches(['-', '_']))
        .filter(|name| !name.is_empty())
        .unwrap_or("data")
        .to_owned()
}

pub(crate) fn run(args: &PublishArgs) -> Result<()> {
    let Some((folder, inputs)) = args.paths.split_last().filter(|(_, inputs)| !inputs.is_empty())
    else {
        return Err(Error::Usage(
            "a folder is needed too: spq publish <IN>... <FOLDER>".to_owned(),
        ));
    };
    if spq_storage::as_url(folder).is_some() {
        return Err(Error::Usage(
            "publish to a folder on a disk, and copy that with a tool that sets media types"
                .to_owned(),
        ));
    }
    if !args.force
        && (folder.is_file() || folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()))
    {
        return Err(Error::OutputExists(display_name(folder)));
    }
    let viewer = find_viewer()?;
    let is_split = args.writer.get("max_file_size").is_some();
    let name = data_name(&inputs[0]) + if is_split { "-parts/" } else { ".parquet" };
    let (data, failed) =
        (folder.join(&name), |error| spq_storage::Error::from(error).in_file(folder.display()));

    let mut given = args.writer.0.clone();
    given.extend(args.overview_columns.iter().map(|name| ("overview_columns", name.clone())));
    let cancelled = if is_split { signals::cancel_flag() } else { Default::default() };
    let options = options::of_keywords(&given, cancelled)?.format(OutputFormat::SpatialParquet);
    let options = with(
        options.overviews(true).define_crs(true).force(args.force),
        args.to_crs.clone(),
        geoconvert::Options::to_crs,
    );
    let options = args.selection.added_to(options::reading(options, &args.source))?;
    let (table, mut show) = (Table::open_for(inputs, &data, &options)?, terminal::progress_bar());
    std::fs::create_dir_all(folder).map_err(failed)?;
    let report = geoconvert::convert_table(&table, &data, &options, move |done| {
        show(done) && !signals::is_cancelled()
    })?;
    terminal::warn(&report.warnings);

    copy_folder(&viewer, folder).map_err(failed)?;
    let page = std::fs::read_to_string(viewer.join(PAGE)).map_err(failed)?;
    std::fs::write(
        folder.join(PAGE),
        page.replacen("<body>", &format!("<body data-url=\"{name}\">"), 1),
    )
    .map_err(failed)?;
    terminal::remark(format_args!(
        "Published {} in {}, {}. Copy the folder to any web server that serves ranges, and open its {PAGE}.",
        count(report.rows, "row"),
        display_name(&data),
        size(report.bytes),
    ));
    Ok(())
}
