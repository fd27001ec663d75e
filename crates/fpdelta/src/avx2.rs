//! Bit unpacking for CPUs with no AVX-512. AVX2 shuffles bytes only within each half of a vector, so each half
//! gets a window of its own. As in [`crate::avx512`], what a kernel cannot do is left to its caller.

#![allow(unsafe_code, reason = "calls that depend on the CPU")]

use std::arch::x86_64::*;

use bytemuck::{cast, pod_read_unaligned};

use crate::bits::WORD_BITS;

/// The bytes that each half of a vector can pick from.
const REACH: usize = 32;

/// As [`crate::avx512::read_pairs`].
pub(crate) fn read_pairs(
    bytes: &[u8],
    position: &mut usize,
    entries: &[u32],
    a: &mut [u64],
    b: &mut [u64],
) -> usize {
    #[cfg(test)]
    if crate::kernel::PLAIN.get() {
        return 0;
    }
    if !is_x86_feature_detected!("avx2") {
        return 0;
    }
    // SAFETY: the CPU has the feature that both are compiled for.
    unsafe {
        let done = narrow_pairs(bytes, position, entries, a, b);
        done + pairs(bytes, position, &entries[done..], &mut a[done..], &mut b[done..])
    }
}

/// The bytes from two bit positions, one for each half.
#[derive(Clone, Copy)]
struct Windows {
    near: __m256i,
    far: __m256i,
    /// In each 32-bit lane, the bits of its window's first byte that lie before the position.
    skipped: __m256i,
}

impl Windows {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn at(bytes: &[u8], low: usize, high: usize) -> Option<Windows> {
        let own = |at: usize| bytes.get(at / 8..at / 8 + REACH).map(pod_read_unaligned);
        let ([low_near, low_far], [high_near, high_far]): ([__m128i; 2], [__m128i; 2]) =
            (own(low)?, own(high)?);
        let positions = _mm256_set_m128i(_mm_set1_epi32(high as i32), _mm_set1_epi32(low as i32));
        Some(Windows {
            near: _mm256_set_m128i(high_near, low_near),
            far: _mm256_set_m128i(high_far, low_far),
            skipped: _mm256_and_si256(positions, _mm256_set1_epi32(7)),
        })
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn pick(self, indices: __m256i) -> __m256i {
        // A shuffle gives zero where an index has its top bit set.
        _mm256_or_si256(
            _mm256_shuffle_epi8(self.near, _mm256_add_epi8(indices, _mm256_set1_epi8(127 - 15))),
            _mm256_shuffle_epi8(self.far, _mm256_sub_epi8(indices, _mm256_set1_epi8(16))),
        )
    }
}

/// The low bits of all these pairs.
#[inline(always)]
fn length(entries: &[u32]) -> usize {
    entries.iter().map(|entry| (entry >> 24) as usize).sum()
}

#[inline]
#[target_feature(enable = "avx2")]
fn any_wider(entries: __m256i, widest: u8) -> bool {
    let widths = _mm256_and_si256(entries, _mm256_set1_epi32(0x007f_7f00));
    _mm256_movemask_epi8(_mm256_cmpgt_epi8(widths, _mm256_set1_epi8(widest as i8))) != 0
}

/// Eight at a time, for as long as each number's low bits lie within four bytes.
#[target_feature(enable = "avx2")]
fn narrow_pairs(
    bytes: &[u8],
    position: &mut usize,
    entries: &[u32],
    a: &mut [u64],
    b: &mut [u64],
) -> usize {
    const WIDEST: u8 = 26;
    let all = |value| _mm256_set1_epi32(value);
    let spread_first_byte =
        _mm256_broadcastsi128_si256(_mm_set_epi32(0x0c0c_0c0c, 0x0808_0808, 0x0404_0404, 0));
    let (mut at, mut done) = (*position, 0);
    let groups = entries
        .as_chunks::<8>()
        .0
        .iter()
        .zip(a.as_chunks_mut::<8>().0)
        .zip(b.as_chunks_mut::<8>().0);
    for ((own, a), b) in groups {
        let (entries, middle) = (cast(*own), at + length(&own[..4]));
        let Some(windows) = Windows::at(bytes, at, middle).filter(|_| !any_wider(entries, WIDEST))
        else {
            break;
        };
        // Masks this tight tell the compiler that no shift goes past its lane.
        let a_width = _mm256_and_si256(_mm256_srli_epi32::<8>(entries), all(31));
        let b_width = _mm256_and_si256(_mm256_srli_epi32::<16>(entries), all(31));
        let mut starts = _mm256_slli_si256::<4>(_mm256_srli_epi32::<24>(entries));
        starts = _mm256_add_epi32(starts, _mm256_slli_si256::<4>(starts));
        starts = _mm256_add_epi32(starts, _mm256_slli_si256::<8>(starts));
        let a_start = _mm256_add_epi32(starts, windows.skipped);
        let b_start = _mm256_add_epi32(a_start, _mm256_subs_epu8(a_width, all(1)));
        for (out, start, width) in [(a, a_start, a_width), (b, b_start, b_width)] {
            let firsts = _mm256_shuffle_epi8(_mm256_srli_epi32::<3>(start), spread_first_byte);
            let words = windows.pick(_mm256_add_epi8(firsts, all(0x0302_0100)));
            let words = _mm256_srlv_epi32(words, _mm256_and_si256(start, all(7)));
            let codes = _mm256_or_si256(
                _mm256_andnot_si256(_mm256_sllv_epi32(all(-1), width), words),
                _mm256_srli_epi32::<1>(_mm256_sllv_epi32(all(1), width)),
            );
            let signs = _mm256_srai_epi32::<31>(_mm256_slli_epi32::<31>(codes));
            let halves: [__m128i; 2] = cast(_mm256_xor_si256(_mm256_srli_epi32::<1>(codes), signs));
            *out = cast([_mm256_cvtepi32_epi64(halves[0]), _mm256_cvtepi32_epi64(halves[1])]);
        }
        (at, done) = (middle + length(&own[4..]), done + 8);
    }
    *position = at;
    done
}

#[target_feature(enable = "avx2")]
fn pairs(
    bytes: &[u8],
    position: &mut usize,
    entries: &[u32],
    a: &mut [u64],
    b: &mut [u64],
) -> usize {
    let all = |value| _mm256_set1_epi64x(value);
    let spread_first_byte = _mm256_broadcastsi128_si256(_mm_set_epi64x(0x0808_0808_0808_0808, 0));
    let (mut at, mut done) = (*position, 0);
    let groups = entries
        .as_chunks::<4>()
        .0
        .iter()
        .zip(a.as_chunks_mut::<4>().0)
        .zip(b.as_chunks_mut::<4>().0);
    for ((own, a), b) in groups {
        let (entries, middle) = (_mm256_cvtepu32_epi64(cast(*own)), at + length(&own[..2]));
        let Some(windows) =
            Windows::at(bytes, at, middle).filter(|_| !any_wider(entries, WORD_BITS as u8))
        else {
            break;
        };
        let a_width = _mm256_and_si256(_mm256_srli_epi64::<8>(entries), all(63));
        let b_width = _mm256_and_si256(_mm256_srli_epi64::<16>(entries), all(63));
        let starts = _mm256_slli_si256::<8>(_mm256_srli_epi64::<24>(entries));
        // The lanes' high halves are noise that reaches neither a first byte nor a shift.
        let a_start = _mm256_add_epi64(starts, windows.skipped);
        let b_start = _mm256_add_epi64(a_start, _mm256_subs_epu8(a_width, all(1)));
        for (out, start, width) in [(a, a_start, a_width), (b, b_start, b_width)] {
            let firsts = _mm256_shuffle_epi8(_mm256_srli_epi64::<3>(start), spread_first_byte);
            let words = windows.pick(_mm256_add_epi8(firsts, all(0x0706_0504_0302_0100)));
            let words = _mm256_srlv_epi64(words, _mm256_and_si256(start, all(7)));
            let codes = _mm256_or_si256(
                _mm256_andnot_si256(_mm256_sllv_epi64(all(-1), width), words),
                _mm256_srli_epi64::<1>(_mm256_sllv_epi64(all(1), width)),
            );
            let signs = _mm256_sub_epi64(all(0), _mm256_and_si256(codes, all(1)));
            *out = cast(_mm256_xor_si256(_mm256_srli_epi64::<1>(codes), signs));
        }
        (at, done) = (middle + length(&own[2..]), done + 4);
    }
    *position = at;
    done
}
