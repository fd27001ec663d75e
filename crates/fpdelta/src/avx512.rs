//! Bit unpacking with AVX-512's byte permutes, eight values at a time. No compiler finds these by
//! itself; they make the unpacking passes about three times as fast. Each does as much as it can and
//! leaves the rest to the plain loop that calls it.

#![allow(unsafe_code, reason = "vector loads and stores, and calls that depend on the CPU")]

use std::arch::x86_64::*;

use crate::bits::{WORD_BITS, mask, peek_all};

const LANES: usize = 8;

fn is_available() -> bool {
    #[cfg(test)]
    if crate::kernel::PLAIN.get() {
        return false;
    }
    // VBMI2 marks the CPUs that do not slow down for AVX-512.
    !crate::kernel::avoids_avx512()
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512vbmi")
        && is_x86_feature_detected!("avx512vbmi2")
        && is_x86_feature_detected!("bmi1")
}

/// Reads the pairs of [`crate::auto`]'s `entries`. Returns how many, with `position` moved past them.
pub(crate) fn read_pairs(
    bytes: &[u8],
    position: &mut usize,
    entries: &[u32],
    a: &mut [u64],
    b: &mut [u64],
) -> usize {
    if !is_available() {
        return 0;
    }
    // SAFETY: the CPU has the features that both are compiled for.
    unsafe {
        let done = narrow_pairs(bytes, position, entries, a, b);
        done + pairs(bytes, position, &entries[done..], &mut a[done..], &mut b[done..])
    }
}

/// Reads the paper's deltas into `out`, going on from `value`. Returns how many.
pub(crate) fn read_deltas(
    bytes: &[u8],
    position: &mut usize,
    width: u32,
    value: &mut u64,
    out: &mut [u64],
) -> usize {
    let suits = (1..=WORD_BITS).contains(&width) && is_available();
    // SAFETY: the CPU has the features that `deltas` is compiled for.
    if suits { unsafe { deltas(bytes, position, width, value, out) } } else { 0 }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn load(bytes: &[u8; 64]) -> __m512i {
    // SAFETY: the reference covers the 64 bytes read, and the load needs no alignment.
    unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn store(out: &mut [u64; LANES], values: __m512i) {
    // SAFETY: the reference covers the 64 bytes written, and the store needs no alignment.
    unsafe { _mm512_storeu_si512(out.as_mut_ptr().cast(), values) }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn widen(entries: &[u32; LANES]) -> __m512i {
    // SAFETY: the reference covers the 32 bytes read, and the load needs no alignment.
    _mm512_cvtepu32_epi64(unsafe { _mm256_loadu_si256(entries.as_ptr().cast()) })
}

#[inline]
#[target_feature(enable = "avx512f")]
fn running_sums(mut values: __m512i) -> __m512i {
    let zero = _mm512_setzero_si512();
    values = _mm512_add_epi64(values, _mm512_alignr_epi64::<7>(values, zero));
    values = _mm512_add_epi64(values, _mm512_alignr_epi64::<6>(values, zero));
    _mm512_add_epi64(values, _mm512_alignr_epi64::<4>(values, zero))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn lane(values: __m512i, index: usize) -> __m512i {
    _mm512_permutexvar_epi64(_mm512_set1_epi64(index as i64), values)
}

#[inline]
#[target_feature(enable = "avx512f")]
fn first(values: __m512i) -> u64 {
    _mm_cvtsi128_si64(_mm512_castsi512_si128(values)) as u64
}

#[inline]
#[target_feature(enable = "avx512f")]
fn unzigzag(codes: __m512i) -> __m512i {
    _mm512_xor_si512(
        _mm512_srli_epi64::<1>(codes),
        _mm512_srai_epi64::<63>(_mm512_slli_epi64::<63>(codes)),
    )
}

/// In each lane, the word at that lane's bit position in two vectors of bytes.
#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi")]
fn words_at([low, high]: [__m512i; 2], positions: __m512i) -> __m512i {
    let spread_first_byte = _mm512_set4_epi32(0x0808_0808, 0x0808_0808, 0, 0);
    let starts = _mm512_shuffle_epi8(_mm512_srli_epi64::<3>(positions), spread_first_byte);
    let indices = _mm512_add_epi8(starts, _mm512_set1_epi64(0x0706_0504_0302_0100));
    _mm512_srlv_epi64(
        _mm512_permutex2var_epi8(low, indices, high),
        _mm512_and_si512(positions, _mm512_set1_epi64(7)),
    )
}

/// Unpacks sixteen pairs at a time, for as long as each number's low bits lie within four bytes.
#[target_feature(enable = "avx512bw,avx512vbmi")]
fn narrow_pairs(
    bytes: &[u8],
    position: &mut usize,
    entries: &[u32],
    a: &mut [u64],
    b: &mut [u64],
) -> usize {
    const WIDEST: i32 = 26;
    let (zero, all) = (_mm512_setzero_si512(), |value| _mm512_set1_epi32(value));
    let spread_first_byte = _mm512_set4_epi32(0x0c0c_0c0c, 0x0808_0808, 0x0404_0404, 0);
    let (mut at, mut done) = (*position, 0);
    let groups = entries
        .as_chunks::<16>()
        .0
        .iter()
        .zip(a.as_chunks_mut::<16>().0)
        .zip(b.as_chunks_mut::<16>().0);
    for ((entries, a), b) in groups {
        let Some([low, high]) = bytes.get(at / 8..at / 8 + 128).map(|window| window.as_chunks().0)
        else {
            break;
        };
        let entries = load(bytemuck::cast_ref(entries));
        let a_width = _mm512_and_si512(_mm512_srli_epi32::<8>(entries), all(127));
        let b_width = _mm512_and_si512(_mm512_srli_epi32::<16>(entries), all(127));
        if _mm512_cmpgt_epu32_mask(_mm512_max_epu32(a_width, b_width), all(WIDEST)) != 0 {
            break;
        }
        let lengths = _mm512_srli_epi32::<24>(entries);
        let mut ends = _mm512_add_epi32(lengths, _mm512_alignr_epi32::<15>(lengths, zero));
        ends = _mm512_add_epi32(ends, _mm512_alignr_epi32::<14>(ends, zero));
        ends = _mm512_add_epi32(ends, _mm512_alignr_epi32::<12>(ends, zero));
        ends = _mm512_add_epi32(ends, _mm512_alignr_epi32::<8>(ends, zero));
        let a_start = _mm512_add_epi32(_mm512_sub_epi32(ends, lengths), all((at % 8) as i32));
        let b_start = _mm512_add_epi32(a_start, _mm512_subs_epu8(a_width, all(1)));
        for (out, start, width) in [(a, a_start, a_width), (b, b_start, b_width)] {
            let firsts = _mm512_shuffle_epi8(_mm512_srli_epi32::<3>(start), spread_first_byte);
            let words = _mm512_permutex2var_epi8(
                load(low),
                _mm512_add_epi8(firsts, all(0x0302_0100)),
                load(high),
            );
            let words = _mm512_srlv_epi32(words, _mm512_and_si512(start, all(7)));
            let above = _mm512_sllv_epi32(all(1), width);
            let codes = _mm512_or_si512(
                _mm512_and_si512(words, _mm512_sub_epi32(above, all(1))),
                _mm512_srli_epi32::<1>(above),
            );
            let values = _mm512_xor_si512(
                _mm512_srli_epi32::<1>(codes),
                _mm512_sub_epi32(zero, _mm512_and_si512(codes, all(1))),
            );
            let halves = [_mm512_castsi512_si256(values), _mm512_extracti64x4_epi64::<1>(values)];
            for (out, half) in out.as_chunks_mut().0.iter_mut().zip(halves) {
                store(out, _mm512_cvtepi32_epi64(half));
            }
        }
        at += first(_mm512_alignr_epi32::<15>(zero, ends)) as usize;
        done += 16;
    }
    *position = at;
    done
}

#[target_feature(enable = "avx512bw,avx512vbmi")]
fn pairs(
    bytes: &[u8],
    position: &mut usize,
    entries: &[u32],
    a: &mut [u64],
    b: &mut [u64],
) -> usize {
    let (one, seven_bits) = (_mm512_set1_epi64(1), _mm512_set1_epi64(127));
    let (mut at, mut done) = (*position, 0);
    for ((entries, a), b) in
        entries.as_chunks().0.iter().zip(a.as_chunks_mut().0).zip(b.as_chunks_mut().0)
    {
        let Some([low, high]) = bytes.get(at / 8..at / 8 + 128).map(|window| window.as_chunks().0)
        else {
            break;
        };
        let entries = widen(entries);
        let a_width = _mm512_and_si512(_mm512_srli_epi64::<8>(entries), seven_bits);
        let b_width = _mm512_and_si512(_mm512_srli_epi64::<16>(entries), seven_bits);
        if _mm512_cmpgt_epu64_mask(
            _mm512_max_epu64(a_width, b_width),
            _mm512_set1_epi64(WORD_BITS.into()),
        ) != 0
        {
            break;
        }
        let lengths = _mm512_srli_epi64::<24>(entries);
        let ends = running_sums(lengths);
        let a_start =
            _mm512_add_epi64(_mm512_sub_epi64(ends, lengths), _mm512_set1_epi64((at % 8) as i64));
        let b_start = _mm512_add_epi64(a_start, _mm512_subs_epu8(a_width, one));
        let window = [load(low), load(high)];
        for (out, start, width) in [(a, a_start, a_width), (b, b_start, b_width)] {
            // A width of zero shifts the top bit out altogether.
            let top = _mm512_sllv_epi64(one, _mm512_sub_epi64(width, one));
            let all = _mm512_sub_epi64(_mm512_sllv_epi64(one, width), one);
            store(
                out,
                unzigzag(_mm512_or_si512(_mm512_and_si512(words_at(window, start), all), top)),
            );
        }
        at += first(lane(ends, LANES - 1)) as usize;
        done += LANES;
    }
    *position = at;
    done
}

#[target_feature(enable = "avx512bw,avx512vbmi,bmi1")]
fn deltas(
    bytes: &[u8],
    position: &mut usize,
    width: u32,
    value: &mut u64,
    out: &mut [u64],
) -> usize {
    let (marker, width) = (_mm512_set1_epi64(mask(width) as i64), width as usize);
    let widths = _mm512_set1_epi64(width as i64);
    let offsets = _mm512_sub_epi64(running_sums(widths), widths);
    let (mut at, mut done, mut last) = (*position, 0, _mm512_set1_epi64(*value as i64));
    while let (Some(window), Some(slots)) =
        (bytes.get(at / 8..).and_then(<[u8]>::first_chunk), out[done..].first_chunk_mut())
    {
        let starts = _mm512_add_epi64(offsets, _mm512_set1_epi64((at % 8) as i64));
        let codes = _mm512_and_si512(words_at([load(window); 2], starts), marker);
        let sums = running_sums(unzigzag(codes));
        store(slots, _mm512_add_epi64(sums, last));
        let escapes = _mm512_cmpeq_epi64_mask(codes, marker);
        if escapes == 0 {
            last = _mm512_add_epi64(last, lane(sums, LANES - 1));
            (at, done) = (at + LANES * width, done + LANES);
        } else {
            let before = escapes.trailing_zeros() as usize;
            at += (before + 1) * width;
            slots[before] = peek_all(bytes, at);
            last = _mm512_set1_epi64(slots[before] as i64);
            (at, done) = (at + 64, done + before + 1);
        }
    }
    (*position, *value) = (at, first(last));
    done
}
