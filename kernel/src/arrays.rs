//! The steps of a fold that numpy is slowest at. Each says where its twin in `sketchcore` is.

use std::borrow::Cow;

use numpy::{Element, IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use xxhash_rust::xxh3::xxh3_64;

use crate::{Array, Ints, sorting, span};

type Hashes<'py> = PyReadonlyArray1<'py, u64>;
type Pair<'py, T> = (Array<'py, i64>, Array<'py, T>);

/// An array's items, which are copied only if they do not lie side by side.
fn items<'a, T: Element + Copy>(array: &'a PyReadonlyArray1<T>) -> Cow<'a, [T]> {
    array.as_slice().map_or_else(|_| array.as_array().to_vec().into(), Cow::from)
}

fn misfit() -> PyErr {
    PyValueError::new_err("the arrays do not fit each other")
}

fn spans<'a>(data: &'a [u8], starts: &Ints, lengths: &Ints) -> PyResult<Vec<&'a [u8]>> {
    let mut found = Vec::with_capacity(items(starts).len());
    for (&start, &length) in items(starts).iter().zip(&*items(lengths)) {
        found.push(span(data, start, length).ok_or_else(misfit)?);
    }
    Ok(found)
}

/// The last group, if there is one for each of so many rows, and none is negative or far beyond their number.
fn last_of(groups: &[i64], rows: usize) -> PyResult<usize> {
    let last = groups.iter().fold(0, |last, &group| last.max(group as u64));
    (groups.len() == rows && rows < 1 << 30 && last < 1 << 30).then_some(last as usize).ok_or_else(misfit)
}

/// `spans.end_to_end`
#[pyfunction]
pub fn end_to_end<'py>(py: Python<'py>, data: &[u8], starts: Ints, lengths: Ints) -> PyResult<Bound<'py, PyBytes>> {
    let (starts, lengths) = (items(&starts), items(&lengths));
    let size = lengths.iter().try_fold(0_usize, |size, &length| size.checked_add(usize::try_from(length).ok()?));
    PyBytes::new_with(py, size.ok_or_else(misfit)?, |mut rest| {
        for (&start, &length) in starts.iter().zip(&*lengths) {
            // Most keys are short, and a copy of a fixed size takes no call. The next key overwrites the excess.
            match (span(data, start, 32), rest.first_chunk_mut::<32>()) {
                (Some(more), Some(target)) if length <= 32 => target.copy_from_slice(more),
                _ => rest[..length as usize].copy_from_slice(span(data, start, length).ok_or_else(misfit)?),
            }
            rest = &mut rest[length as usize..];
        }
        Ok(())
    })
}

/// `xxh3.of_spans`
#[pyfunction]
pub fn hash_spans<'py>(py: Python<'py>, data: &[u8], starts: Ints, lengths: Ints) -> PyResult<Array<'py, u64>> {
    Ok(spans(data, &starts, &lengths)?.into_iter().map(xxh3_64).collect::<Vec<_>>().into_pyarray(py))
}

/// `hashing.mix`
#[pyfunction]
pub fn mix<'py>(py: Python<'py>, hashes: Hashes, step: u64) -> Array<'py, u64> {
    let mixed = |hash: &u64| {
        let hash = hash.wrapping_add(step);
        let hash = (hash ^ hash >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let hash = (hash ^ hash >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        hash ^ hash >> 31
    };
    items(&hashes).iter().map(mixed).collect::<Vec<_>>().into_pyarray(py)
}

/// `arrays.sort`
#[pyfunction]
pub fn sort<'py>(py: Python<'py>, keys: Hashes) -> Pair<'py, u64> {
    let pairs = sorting::sorted(&items(&keys));
    (rows_of(py, &pairs), pairs.iter().map(|&(key, _)| key).collect::<Vec<_>>().into_pyarray(py))
}

fn rows_of<'py>(py: Python<'py>, pairs: &[(u64, u32)]) -> Array<'py, i64> {
    pairs.iter().map(|&(_, row)| i64::from(row)).collect::<Vec<_>>().into_pyarray(py)
}

/// `arrays.distinct`
#[pyfunction]
pub fn distinct<'py>(py: Python<'py>, keys: Hashes) -> Pair<'py, i64> {
    let pairs = sorting::sorted(&items(&keys));
    let (mut first, mut places, mut count) = (vec![0; pairs.len() + 1], vec![0; pairs.len()], 0);
    let mut last = pairs.first().map_or(0, |&(key, _)| !key);
    for &(key, row) in &pairs {
        first[count] = i64::from(row);
        count += usize::from(key != std::mem::replace(&mut last, key));
        places[row as usize] = count as i64 - 1;
    }
    first.truncate(count);
    (first.into_pyarray(py), places.into_pyarray(py))
}

/// `arrays.sort_rows`
#[pyfunction]
pub fn sort_rows<'py>(py: Python<'py>, groups: Ints, keys: Hashes) -> PyResult<Pair<'py, i64>> {
    let (groups, keys) = (items(&groups), items(&keys));
    let last = last_of(&groups, keys.len())?;
    let pairs = sorting::sorted_in_groups(&groups, last, &keys);
    Ok((rows_of(py, &pairs), sorting::run_starts(&pairs, if last == 0 { &[] } else { &groups }).into_pyarray(py)))
}

/// `arrays.sum_rows`, as a row of each group and key and their sums
#[pyfunction]
pub fn sum_rows<'py>(py: Python<'py>, groups: Ints, keys: Hashes, counts: Ints) -> PyResult<Pair<'py, i64>> {
    let (groups, keys, counts) = (items(&groups), items(&keys), items(&counts));
    let last = last_of(&groups, if keys.len() == counts.len() { keys.len() } else { usize::MAX })?;
    let (rows, sums) = sorting::sums(&groups, last, &keys, &counts);
    Ok((rows.into_pyarray(py), sums.into_pyarray(py)))
}

/// `encoding._narrowed`: the bytes of each integer, which are 1, 2, 4 or 8, and all of those
#[pyfunction]
pub fn narrowed<'py>(py: Python<'py>, values: Ints) -> PyResult<(usize, Bound<'py, PyBytes>)> {
    fn write<const N: usize>(values: &[i64], into: &mut [u8]) {
        for (target, value) in into.as_chunks_mut::<N>().0.iter_mut().zip(values) {
            target.copy_from_slice(&value.to_le_bytes()[..N]);
        }
    }
    let values = items(&values);
    let bits = 65 - values.iter().fold(0, |all, &value| all | (value ^ value >> 63)).leading_zeros() as usize;
    let size = bits.div_ceil(8).next_power_of_two();
    let writer = [write::<1>, write::<2>, write::<4>, write::<8>][size.ilog2() as usize];
    let bytes = PyBytes::new_with(py, size * values.len(), |into| {
        writer(&values, into);
        Ok(())
    });
    Ok((size, bytes?))
}

/// `ultraloglog_registers.with_hashes`, on registers that lie end to end
#[pyfunction]
pub fn with_hashes<'py>(
    py: Python<'py>,
    registers: PyReadonlyArray1<u8>,
    rows: Ints,
    hashes: Hashes,
    precision: u32,
) -> PyResult<Array<'py, u8>> {
    let (mut registers, precision) = (items(&registers).into_owned(), precision.clamp(3, 32));
    for (&row, &hash) in items(&rows).iter().zip(&*items(&hashes)) {
        let cell = (row as usize) << precision | (hash >> (64 - precision)) as usize;
        let register = registers.get_mut(cell).ok_or_else(misfit)?;
        // As one bit for each level that it has seen, shifted up by two.
        let known = if *register == 0 { 0 } else { u128::from(*register & 3 | 4) << (*register >> 2) };
        let seen = known | 8 << (hash | 1 << (64 - precision)).trailing_zeros();
        let highest = seen.ilog2() - 2;
        *register = (highest << 2) as u8 | (seen >> highest) as u8 & 3;
    }
    Ok(registers.into_pyarray(py))
}

/// `columns._joined_keys`, from each part's codes and hashes: the rows' new codes, and for each new label its place
/// among all the parts' labels
#[pyfunction]
pub fn joined_codes<'py>(py: Python<'py>, parts: Vec<(Ints, Hashes)>) -> PyResult<Pair<'py, i64>> {
    let (mut codes, mut hashes, mut sources, mut labels) = (vec![], vec![], vec![], 0);
    for (its_codes, its_hashes) in &parts {
        let (its_codes, its_hashes) = (items(its_codes), items(its_hashes));
        // Each label that is in use gets a number from 1 on, without a branch. The place 0 is for an absent key.
        let (mut numbers, mut used) = (vec![0_u32; its_hashes.len() + 1], vec![0; its_codes.len() + 1]);
        for &code in &*its_codes {
            *numbers.get_mut(code.wrapping_add(1) as usize).ok_or_else(misfit)? = 1;
        }
        let mut count = 0;
        numbers[0] = 0;
        for (place, number) in numbers[1..].iter_mut().enumerate() {
            used[count] = place;
            count += *number as usize;
            *number = (hashes.len() + count) as u32;
        }
        codes.extend(its_codes.iter().map(|&code| i64::from(numbers[(code + 1) as usize])));
        hashes.extend(used[..count].iter().map(|&place| its_hashes[place]));
        sources.extend(used[..count].iter().map(|&place| (labels + place) as i64));
        labels += its_hashes.len();
    }
    let pairs = sorting::sorted(&hashes);
    let (mut new_codes, mut first, mut count) = (vec![-1_i32; pairs.len() + 1], vec![0; pairs.len() + 1], 0);
    let mut last = pairs.first().map_or(0, |&(hash, _)| !hash);
    for &(hash, number) in &pairs {
        first[count] = sources[number as usize];
        count += usize::from(hash != std::mem::replace(&mut last, hash));
        new_codes[number as usize + 1] = count as i32 - 1;
    }
    first.truncate(count);
    codes.iter_mut().for_each(|code| *code = i64::from(new_codes[*code as usize]));
    Ok((codes.into_pyarray(py), first.into_pyarray(py)))
}
