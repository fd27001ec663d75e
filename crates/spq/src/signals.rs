//! Signal handling. Most temporary files have no name, so a signal may simply end the process. Handlers are
//! needed only for named temporary files, and for an unfinished folder or upload.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};

// Failing to register is ignored throughout: without handlers a command still works.

static CANCELLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub(crate) fn is_cancelled() -> bool {
    CANCELLED.load(Relaxed)
}

/// The signal of a closed terminal, if it is known not to be ignored, as it is under `nohup`.
fn hangup() -> Option<i32> {
    const SIGHUP: i32 = 1;
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    let ignored = u128::from_str_radix(ignored.trim(), 16).ok()?;
    (ignored >> (SIGHUP - 1) & 1 == 0).then_some(SIGHUP)
}

/// A flag that the first signal sets, so that an unfinished folder or upload can be removed. A second signal
/// ends the process.
pub(crate) fn cancel_flag() -> Arc<AtomicBool> {
    let cancelled = CANCELLED.clone();
    for signal in [SIGINT, SIGTERM] {
        let _ = flag::register_conditional_default(signal, Arc::clone(&cancelled));
        let _ = flag::register(signal, Arc::clone(&cancelled));
    }
    // One hangup may come from both the terminal and the shell.
    if let Some(signal) = hangup() {
        let _ = flag::register(signal, Arc::clone(&cancelled));
    }
    cancelled
}

/// From now on, a signal removes the temporary files that have names before it ends the process.
pub(crate) fn remove_temporaries_first() {
    let received = Arc::new(AtomicUsize::new(0));
    let watched = received.clone();
    // A handler may not take locks, and Windows has nothing for a thread to wait on.
    let watcher = std::thread::Builder::new().spawn(move || {
        while watched.load(Relaxed) == 0 {
            std::thread::sleep(Duration::from_millis(20));
        }
        let signal = watched.load(Relaxed) as i32;
        spq_storage::abandon_unfinished(|| drop(low_level::emulate_default_handler(signal)));
    });
    if watcher.is_ok() {
        for signal in [SIGINT, SIGTERM].into_iter().chain(hangup()) {
            let _ = flag::register_usize(signal, received.clone(), signal as usize);
        }
    }
}
