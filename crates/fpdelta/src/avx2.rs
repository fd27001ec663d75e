//! AVX2 kernels for what the compiler does not vectorise by itself: bit unpacking on CPUs with no AVX-512,
//! and square corners. As in [`crate::avx512`], a kernel leaves what it cannot do to its caller.

#![allow(unsafe_code, reason = "calls that depend on the CPU")]

use std::arch::x86_64::*;

use bytemuck::{cast, pod_read_unaligned};

use crate::bits::{MAGIC, WORD_BITS};

/// The bytes that each half of a vector can pick from.
const REACH: usize = 32;

fn is_usable() -> bool {
    #[cfg(test)]
    if crate::kernel::PLAIN.get() {
        return false;
    }
    is_x86_feature_detected!("avx2")
}

/// As [`crate::avx512::read_pairs`].
pub(crate) fn read_pairs(
    bytes: &[u8],
    position: &mut usize,
    entries: &[u32],
    a: &mut [u64],
    b: &mut [u64],
) -> usize {
    if !is_usable() {
        return 0;
    }
    // SAFETY: the CPU has the feature that both are compiled for.
    unsafe {
        let done = narrow_pairs(bytes, position, entries, a, b);
        done + pairs(bytes, position, &entries[done..], &mut a[done..], &mut b[done..])
    }
}

/// The bytes from two bit positions, one for each half, since AVX2 shuffles bytes only within those.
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
        let window_at = |at: usize| bytes.get(at / 8..at / 8 + REACH).map(pod_read_unaligned);
        let ([low_near, low_far], [high_near, high_far]): ([__m128i; 2], [__m128i; 2]) =
            (window_at(low)?, window_at(high)?);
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

/// The total number of low bits in these pairs.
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

/// Unpacks eight pairs at a time, for as long as each number's low bits lie within four bytes.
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
    let second_to_last_two =
        _mm256_broadcastsi128_si256(_mm_set_epi32(0x0706_0504, 0x0706_0504, -1, -1));
    let (mut at, mut done) = (*position, 0);
    let groups = entries
        .as_chunks::<8>()
        .0
        .iter()
        .zip(a.as_chunks_mut::<8>().0)
        .zip(b.as_chunks_mut::<8>().0);
    for ((group, a), b) in groups {
        let entries = cast(*group);
        let lengths = _mm256_srli_epi32::<24>(entries);
        let mut ends = _mm256_add_epi32(lengths, _mm256_slli_epi64::<32>(lengths));
        ends = _mm256_add_epi32(ends, _mm256_shuffle_epi8(ends, second_to_last_two));
        let middle = at + _mm256_extract_epi32::<3>(ends) as usize;
        let Some(windows) = Windows::at(bytes, at, middle).filter(|_| !any_wider(entries, WIDEST))
        else {
            break;
        };
        // Masks this tight tell the compiler that no shift goes past its lane.
        let a_width = _mm256_and_si256(_mm256_srli_epi32::<8>(entries), all(31));
        let b_width = _mm256_and_si256(_mm256_srli_epi32::<16>(entries), all(31));
        let a_start = _mm256_add_epi32(_mm256_sub_epi32(ends, lengths), windows.skipped);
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
        (at, done) = (middle + _mm256_extract_epi32::<7>(ends) as usize, done + 8);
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
    for ((group, a), b) in groups {
        let (entries, middle) = (_mm256_cvtepu32_epi64(cast(*group)), at + length(&group[..2]));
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
        (at, done) = (middle + length(&group[2..]), done + 4);
    }
    *position = at;
    done
}

/// Turns the pairs at the places in `chains`, which share no step, into steps, if the CPU can.
pub(crate) fn undo_corners(
    aspect: f64,
    entries: &[u32],
    xy: [&mut [u64]; 2],
    chains: &[&[u16]; 8],
) -> bool {
    // SAFETY: the CPU has the feature that it is compiled for.
    is_usable().then(|| unsafe { corners(aspect, entries, xy, chains) }).is_some()
}

#[target_feature(enable = "avx2")]
fn corners(aspect: f64, entries: &[u32], [x, y]: [&mut [u64]; 2], chains: &[&[u16]; 8]) {
    let (x, y) = (&mut x[..entries.len()], &mut y[..entries.len()]);
    let mut groups: [[&[u16]; 4]; 2] = [0, 1].map(|group| chains.as_chunks().0[group]);
    groups.iter_mut().for_each(|group| group.sort_unstable_by_key(|chain| chain.len()));
    let (magic, sign) = (_mm256_set1_pd(MAGIC), _mm256_set1_pd(-0.0));
    let float = |ints| _mm256_sub_pd(cast(_mm256_add_epi64(ints, cast(magic))), magic);
    for turn in 0..groups[0][3].len().max(groups[1][3].len()) {
        for [a, b, c, longest] in &groups {
            // A chain that has ended does the longest one's work again.
            let Some(d) = longest.get(turn) else { continue };
            let place = |chain: &[u16]| usize::from(*chain.get(turn).unwrap_or(d));
            let [a, b, c, d] = [place(a), place(b), place(c), usize::from(*d)];
            // One check here spares one at each access.
            let inside = 2..entries.len();
            assert!(
                inside.contains(&a)
                    && inside.contains(&b)
                    && inside.contains(&c)
                    && inside.contains(&d)
            );
            let gather = |axis: &[u64], back: usize| -> __m256i {
                cast([axis[a - back], axis[b - back], axis[c - back], axis[d - back]])
            };
            let (first, second) = (gather(x, 0), gather(y, 0));
            let (u, v) =
                (_mm256_mul_pd(float(gather(x, 1)), _mm256_set1_pd(aspect)), float(gather(y, 1)));
            let y_is_free =
                _mm256_cmp_pd::<_CMP_GT_OQ>(_mm256_andnot_pd(sign, u), _mm256_andnot_pd(sign, v));
            let slope =
                _mm256_div_pd(_mm256_blendv_pd(u, v, y_is_free), _mm256_blendv_pd(v, u, y_is_free));
            let rounded = _mm256_add_pd(_mm256_mul_pd(float(first), slope), magic);
            let bound = _mm256_sub_epi64(second, _mm256_sub_epi64(cast(rounded), cast(magic)));
            let tags =
                _mm256_cvtepu32_epi64(cast([entries[a], entries[b], entries[c], entries[d]]));
            // A tag's high bit tells the two kinds apart, and a blend looks at a lane's top bit.
            let mirrored = cast(_mm256_slli_epi64::<56>(tags));
            let step = |axis: &[u64], residual, [x_free, y_free]: [__m256i; 2]| -> [u64; 4] {
                let corner = _mm256_blendv_pd(cast(x_free), cast(y_free), y_is_free);
                cast(_mm256_blendv_pd(
                    corner,
                    cast(_mm256_sub_epi64(residual, gather(axis, 2))),
                    mirrored,
                ))
            };
            let steps = [step(x, first, [first, bound]), step(y, second, [bound, first])];
            [x[a], x[b], x[c], x[d]] = steps[0];
            [y[a], y[b], y[c], y[d]] = steps[1];
        }
    }
}
