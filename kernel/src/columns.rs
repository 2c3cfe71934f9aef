//! Collects one member's values from many records, as `parsed.py` takes them.

use std::hash::{BuildHasher, RandomState};

use xxhash_rust::xxh3::xxh3_64;

use crate::json::{Kind, Token, unescape};
use crate::values::{IsoTimes, epoch, number};

/// What a time is that a record does not have.
const ABSENT: i64 = i64::MIN;
/// The start of a tombstone, which does not hash as other text does.
const TOMBSTONE: [u8; 3] = [0xEF, 0xB7, 0x90];

/// Different byte strings, end to end in order of appearance.
pub struct Dictionary {
    pub data: Vec<u8>,
    pub starts: Vec<i64>,
    pub lengths: Vec<i64>,
    pub hashes: Vec<u64>,
    /// An open-addressing table of each entry's number plus one.
    table: Vec<u32>,
    /// Random, so that no sender can choose keys that crowd the table.
    factor: u64,
}

impl Dictionary {
    fn new(most: usize) -> Self {
        let (table, factor) = (vec![0; (4 * most).next_power_of_two()], RandomState::new().hash_one(0) | 1);
        let (starts, lengths, hashes) = (Vec::with_capacity(most), Vec::with_capacity(most), Vec::with_capacity(most));
        Dictionary { data: Vec::with_capacity(16 * most), starts, lengths, hashes, table, factor }
    }

    /// An entry's number. Sketches take keys with one hash for one key, so only `strict` compares the bytes.
    #[inline(always)]
    fn code(&mut self, bytes: &[u8], strict: bool) -> i64 {
        let (hash, mask) = (xxh3_64(bytes), self.table.len() - 1);
        let mut place = (hash.wrapping_mul(self.factor) >> 32) as usize & mask;
        while let Some(code) = (self.table[place] as usize).checked_sub(1) {
            let stored = || &self.data[self.starts[code] as usize..][..self.lengths[code] as usize];
            if self.hashes[code] == hash && (!strict || stored() == bytes) {
                return code as i64;
            }
            place = (place + 1) & mask;
        }
        self.starts.push(self.data.len() as i64);
        self.lengths.push(bytes.len() as i64);
        self.hashes.push(hash);
        self.data.extend_from_slice(bytes);
        self.table[place] = self.hashes.len() as u32;
        self.hashes.len() as i64 - 1
    }
}

/// The values that have been read in the form in which their field wants them, with one place for each row.
pub enum Plain {
    Nothing,
    Keys(Vec<i64>, Dictionary),
    Numbers(Vec<f64>),
    Times(Vec<i64>, IsoTimes),
}

/// A value that is not plain is left for Python: its row, and the number of its JSON among the `others`.
pub struct Column {
    pub plain: Plain,
    pub rows: Vec<i64>,
    pub codes: Vec<i64>,
    pub others: Option<Dictionary>,
    count: usize,
    scratch: Vec<u8>,
}

impl Column {
    /// `form` is a value of `Form` in `parsed.py`.
    pub fn new(form: u8, count: usize) -> Self {
        let plain = match form {
            1 => Plain::Keys(Vec::with_capacity(count), Dictionary::new(count)),
            2 => Plain::Numbers(Vec::with_capacity(count)),
            3 => Plain::Times(Vec::with_capacity(count), IsoTimes::default()),
            _ => Plain::Nothing,
        };
        Column { plain, rows: vec![], codes: vec![], others: None, count, scratch: vec![] }
    }

    #[inline(always)]
    pub fn push(&mut self, row: usize, record: &[u8], token: Token) {
        let (json, kind) = (&record[token.start..token.end], token.kind);
        let inside = || &json[1..json.len() - 1];
        let is_read = match &mut self.plain {
            Plain::Nothing => false,
            Plain::Keys(codes, keys) => {
                let text = match kind {
                    Kind::Text => Some(inside()),
                    Kind::Escaped => {
                        unescape(inside(), &mut self.scratch);
                        Some(&self.scratch[..])
                    }
                    Kind::Integer if json != b"-0" => Some(json),
                    _ => None,
                };
                pushed(
                    codes,
                    text.filter(|text| text.first_chunk() != Some(&TOMBSTONE)).map(|text| keys.code(text, false)),
                    -1,
                )
            }
            Plain::Numbers(numbers) => pushed(
                numbers,
                matches!(kind, Kind::Integer | Kind::Fraction).then(|| number(json)).flatten(),
                f64::NAN,
            ),
            Plain::Times(times, iso) => {
                let time = match kind {
                    Kind::Text => iso.read(inside()),
                    Kind::Integer | Kind::Fraction => epoch(json, kind),
                    _ => None,
                };
                pushed(times, time, ABSENT)
            }
        };
        if !is_read && kind != Kind::Null {
            self.leave(row, json);
        }
    }

    #[inline(never)]
    fn leave(&mut self, row: usize, json: &[u8]) {
        self.rows.push(row as i64);
        self.codes.push(self.others.get_or_insert_with(|| Dictionary::new(self.count)).code(json, true));
    }
}

/// Adds a value or else `absent`, and returns whether there was one.
#[inline(always)]
fn pushed<T: Copy>(column: &mut Vec<T>, value: Option<T>, absent: T) -> bool {
    column.push(value.unwrap_or(absent));
    value.is_some()
}
