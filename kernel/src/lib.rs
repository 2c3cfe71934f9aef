//! Sketchstream's compiled kernel: Kafka's record batches or a file's lines to columns, and a few steps on arrays.
//!
//! Everything here has a twin in Python that gives the same result. `sketchcore/kernel.py` decides which is used.

mod arrays;
mod batches;
mod columns;
mod json;
mod sorting;
mod values;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyTuple};

use columns::{Column, Dictionary, Plain};
use json::{Paths, Scanner, Token};

/// Below any limit that Python has on a record or a line.
const MOST_RECORD_BYTES: usize = 500_000;

type Ints<'py> = PyReadonlyArray1<'py, i64>;
type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// The CRC-32C of a stretch of bytes.
#[pyfunction]
fn checksum(data: &[u8], start: usize, end: usize) -> Option<u32> {
    data.get(start..end).map(crc32c::crc32c)
}

/// The records' offsets, timestamps, starts, values' starts and values' lengths, and whether any has a header.
#[pyfunction]
fn records<'py>(py: Python<'py>, data: &[u8]) -> Option<([Array<'py, i64>; 5], bool)> {
    let found = batches::records(data)?;
    let columns = [found.offsets, found.timestamps, found.starts, found.value_starts, found.value_lengths];
    Some((columns.map(|column| column.into_pyarray(py)), found.have_headers))
}

/// The place of each line feed.
#[pyfunction]
fn line_ends<'py>(py: Python<'py>, data: &[u8]) -> Array<'py, i64> {
    memchr::memchr_iter(b'\n', data).map(|at| at as i64).collect::<Vec<_>>().into_pyarray(py)
}

/// Reads some members of JSON records, each in a form. It raises ValueError for members that it cannot look for.
#[pyclass(frozen)]
struct JsonReader {
    paths: Paths,
    forms: Vec<u8>,
}

#[pymethods]
impl JsonReader {
    #[new]
    fn new(members: Vec<(String, u8)>) -> PyResult<Self> {
        let (members, forms): (Vec<_>, _) = members.into_iter().unzip();
        let paths = Paths::new(&members).ok_or_else(|| PyValueError::new_err("a member's name is not plain"))?;
        Ok(JsonReader { paths, forms })
    }

    /// The rows that it hands back, in which every member is absent, and a column for each member.
    fn read<'py>(
        &self,
        py: Python<'py>,
        data: &[u8],
        starts: Ints<'py>,
        lengths: Ints<'py>,
    ) -> PyResult<(Vec<usize>, Vec<Bound<'py, PyTuple>>)> {
        let (starts, lengths) = (starts.as_slice()?, lengths.as_slice()?);
        let (mut scanner, mut handed_back) = (Scanner::new(&self.paths), vec![]);
        let mut columns: Vec<_> = self.forms.iter().map(|&form| Column::new(form, starts.len())).collect();
        for (row, (&start, &length)) in starts.iter().zip(lengths).enumerate() {
            let record = span(data, start, length).filter(|record| record.len() <= MOST_RECORD_BYTES).unwrap_or(&[]);
            if record.is_empty() || !scanner.scan(&data[start as usize..], record.len()) {
                handed_back.push(row);
                scanner.tokens.fill(Token::default());
            }
            for (column, &token) in columns.iter_mut().zip(&scanner.tokens) {
                column.push(row, record, token);
            }
        }
        Ok((handed_back, columns.into_iter().map(|column| exported(py, column)).collect::<PyResult<_>>()?))
    }
}

fn span(data: &[u8], start: i64, length: i64) -> Option<&[u8]> {
    data.get(usize::try_from(start).ok()?..)?.get(..usize::try_from(length).ok()?)
}

/// The plain values, and the other values' rows, codes, and JSON as one list.
fn exported(py: Python<'_>, column: Column) -> PyResult<Bound<'_, PyTuple>> {
    let plain = match column.plain {
        Plain::Nothing => py.None().into_bound(py),
        Plain::Numbers(numbers) => numbers.into_pyarray(py).into_any(),
        Plain::Times(times, _) => times.into_pyarray(py).into_any(),
        Plain::Keys(codes, Dictionary { data, starts, lengths, hashes, .. }) => {
            let labels = (PyBytes::new(py, &data), starts.into_pyarray(py), lengths.into_pyarray(py));
            (codes.into_pyarray(py), labels, hashes.into_pyarray(py)).into_pyobject(py)?.into_any()
        }
    };
    let others = column.others.iter().flat_map(|others| {
        others.starts.iter().zip(&others.lengths).filter_map(|(&start, &length)| span(&others.data, start, length))
    });
    let list = [b"[", &others.collect::<Vec<_>>().join(&b',')[..], b"]"].concat();
    (plain, column.rows.into_pyarray(py), column.codes.into_pyarray(py), PyBytes::new(py, &list)).into_pyobject(py)
}

#[pymodule]
mod sketchstream_kernel {
    #[pymodule_export]
    use super::arrays::{
        distinct, end_to_end, hash_spans, joined_codes, mix, narrowed, sort, sort_rows, sum_rows, with_hashes,
    };
    #[pymodule_export]
    use super::{JsonReader, checksum, line_ends, records};

    /// `sketchcore/kernel.py` uses only a kernel whose number is its own. Raise both with any change to a call.
    #[pymodule_export]
    const INTERFACE: u32 = 1;
}
