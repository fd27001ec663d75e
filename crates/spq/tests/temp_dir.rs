//! A conversion's temporary files go to the folder that it is given, whichever step needs them.

use geoconvert::{Options, convert};

#[test]
fn reading_sorting_and_writing_all_use_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let rows = (0..4000).map(|row| format!("{row:x>1000},{},1\n", row % 90));
    std::fs::write(path("in.csv"), format!("name,lon,lat\n{}", rows.collect::<String>())).unwrap();
    let run = |input: &str, output: &str, options: Options| {
        convert(&[path(input)], path(output), &options.force(true), |_| true)
    };
    run("in.csv", "in.parquet", Options::new()).unwrap();
    run("in.csv", "in.csv.gz", Options::new()).unwrap();

    let (ample, small) = (Options::new(), Options::new().memory(1 << 20));
    for (input, output, options) in [
        ("in.csv.gz", "out.csv", &ample),
        ("in.parquet", "out.parquet", &small),
        ("in.parquet", "out.fgb", &small),
        ("in.parquet", "out.zip", &ample),
    ] {
        let refusal = run(input, output, options.clone().temp_dir(path("missing"))).unwrap_err();
        let named = format!("the temporary folder {}: ", path("missing").display());
        assert!(refusal.to_string().contains(&named), "{output}: {refusal}");
        assert_eq!(run(input, output, options.clone().temp_dir(folder.path())).unwrap().rows, 4000);
    }
}
