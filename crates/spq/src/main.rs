//! The `spq` command.

#[cfg(target_os = "linux")]
mod allocator;

fn main() -> std::process::ExitCode {
    spq::main(std::env::args_os()).into()
}
