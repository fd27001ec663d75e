//! Run-time choice of instruction set.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static AVOIDS_AVX512: AtomicBool = AtomicBool::new(false);

/// Stops or resumes the use of AVX-512 in the whole process, so that a benchmark can show the speed of CPUs
/// that lack it. The bytes and values do not change.
pub fn avoid_avx512(avoid: bool) {
    AVOIDS_AVX512.store(avoid, Relaxed);
}

#[inline(always)]
pub(crate) fn avoids_avx512() -> bool {
    AVOIDS_AVX512.load(Relaxed)
}

#[cfg(test)]
thread_local! {
    /// Makes this thread's kernels run as compiled for the baseline CPU.
    pub(crate) static PLAIN: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Compiles a function for AVX-512, AVX2 and the baseline, and calls the best that the CPU has.
/// What it calls must be inlined to get the same treatment. Its body can ask `HAS_AVX512`.
///
/// A `serial` one stops at AVX2. Given AVX-512, the compiler joins its chains of loads into gathers, which
/// take up to three times as long.
macro_rules! kernel {
    ($(#[$meta:meta])* $vis:vis serial fn $name:ident($($arg:ident: $ty:ty),* $(,)?) $(-> $ret:ty)? $body:block) => {
        $(#[$meta])*
        #[multiversion::multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+popcnt"))]
        #[inline(never)]
        $vis fn $name($($arg: $ty),*) $(-> $ret)? $body
    };
    ($(#[$meta:meta])* $vis:vis fn $name:ident($($arg:ident: $ty:ty),* $(,)?) $(-> $ret:ty)? $body:block) => {
        $(#[$meta])*
        $vis fn $name($($arg: $ty),*) $(-> $ret)? {
            #[inline(always)]
            fn plain<const HAS_AVX512: bool>($($arg: $ty),*) $(-> $ret)? $body

            #[multiversion::multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+popcnt"))]
            #[inline(never)]
            fn narrow($($arg: $ty),*) $(-> $ret)? {
                plain::<false>($($arg),*)
            }

            #[multiversion::multiversion(targets(
                "x86_64+avx512f+avx512bw+avx512cd+avx512dq+avx512vl+bmi1+bmi2+lzcnt+popcnt",
            ))]
            fn best($($arg: $ty),*) $(-> $ret)? {
                if multiversion::target::target_cfg_f!(target_feature = "avx512f") && !$crate::kernel::avoids_avx512() {
                    plain::<true>($($arg),*)
                } else {
                    narrow($($arg),*)
                }
            }

            #[cfg(test)]
            if $crate::kernel::PLAIN.get() {
                return plain::<false>($($arg),*);
            }
            best($($arg),*)
        }
    };
}

#[cfg(test)]
mod tests {
    use super::PLAIN;
    use crate::{auto, paper};

    fn encode_and_decode(x: &[f64], y: &[f64], runs: &[u32]) -> (Vec<u8>, Vec<u8>, Vec<u64>) {
        let (mut by_auto, mut by_paper) = (Vec::new(), Vec::new());
        let (mut values, mut more) = (Vec::new(), Vec::new());
        auto::encode_xy(x, y, runs, &mut by_auto).unwrap();
        auto::decode_xy(&by_auto, runs, &mut values, &mut more).unwrap();
        paper::encode(x, &mut by_paper);
        paper::decode(&by_paper, x.len(), &mut more).unwrap();
        (by_auto, by_paper, values.into_iter().chain(more).map(f64::to_bits).collect())
    }

    #[test]
    fn vector_kernels_agree_with_plain_ones() {
        for (x, y, runs) in crate::shapes::every_shape(1, 3000) {
            PLAIN.set(true);
            let plain = encode_and_decode(&x, &y, &runs);
            PLAIN.set(false);
            for avoid in [true, false] {
                super::avoid_avx512(avoid);
                assert!(plain == encode_and_decode(&x, &y, &runs));
            }
        }
    }
}
