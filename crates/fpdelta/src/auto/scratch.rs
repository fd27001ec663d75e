//! Buffers that are kept from one block to the next.

use std::cell::RefCell;
use std::sync::Mutex;
use std::thread::LocalKey;

/// A block of up to this many points uses its thread's own buffers.
const SHORT: usize = 24 << 10;

/// Lends a set of buffers `T`. Long blocks take theirs from a shared pool, so that this memory grows with the
/// threads that work on one now, and not with all that ever did.
pub(super) struct ScratchPool<T: 'static> {
    per_thread: &'static LocalKey<RefCell<T>>,
    shared: Mutex<Vec<T>>,
}

impl<T: Default> ScratchPool<T> {
    pub(super) const fn new(per_thread: &'static LocalKey<RefCell<T>>) -> ScratchPool<T> {
        ScratchPool { per_thread, shared: Mutex::new(Vec::new()) }
    }

    #[inline]
    pub(super) fn with<R>(&self, points: usize, work: impl FnOnce(&mut T) -> R) -> R {
        if points <= SHORT {
            return self.per_thread.with_borrow_mut(work);
        }
        // This never waits for the lock, which a forked process might find held for ever.
        let mut lent =
            self.shared.try_lock().ok().and_then(|mut all| all.pop()).unwrap_or_default();
        let result = work(&mut lent);
        if let Ok(mut all) = self.shared.try_lock() {
            all.push(lent);
        }
        result
    }
}

/// The first `len` items of a scratch buffer, holding whatever was there.
pub(super) fn scratch<T: Copy + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}

/// Like [`scratch`], but from the start of a cache line, so that no vector lies across two.
pub(super) fn aligned(buffer: &mut Vec<u64>, len: usize) -> &mut [u64] {
    let all = scratch(buffer, len + 7);
    let skipped = all.as_ptr().align_offset(64).min(7);
    &mut all[skipped..][..len]
}

#[test]
fn threads_share_the_room_for_long_blocks_alone() {
    thread_local! {
        static OWN: RefCell<Vec<u8>> = RefCell::default();
    }
    static ROOM: ScratchPool<Vec<u8>> = ScratchPool::new(&OWN);
    let found_by_a_new_thread = |points| {
        let fill = move |buffer: &mut Vec<u8>| std::mem::replace(buffer, vec![0; points]).len();
        std::thread::spawn(move || ROOM.with(points, fill)).join().unwrap()
    };
    let found = [SHORT, SHORT + 1, SHORT, SHORT + 2].map(found_by_a_new_thread);
    assert_eq!(found, [0, 0, 0, SHORT + 1]);
}
