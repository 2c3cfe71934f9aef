//! Finds the records in Kafka's uncompressed record batches, for `kafka/internals/fetches.py`.

const HEADER_BYTES: usize = 61;
const LOG_APPEND_TIME: u8 = 0x08;

/// Where each record and its value lie. A null value has the length -1.
#[derive(Default)]
pub struct Records {
    pub offsets: Vec<i64>,
    pub timestamps: Vec<i64>,
    pub starts: Vec<i64>,
    pub value_starts: Vec<i64>,
    pub value_lengths: Vec<i64>,
    pub have_headers: bool,
}

/// The records of batches that lie end to end, or None unless all are well formed.
pub fn records(data: &[u8]) -> Option<Records> {
    let (mut found, mut at) = (Records::default(), 0);
    while at < data.len() {
        let header = data.get(at..at + HEADER_BYTES)?;
        let long = |from: usize| Some(i64::from_be_bytes(*header.get(from..)?.first_chunk()?));
        let int = |from: usize| usize::try_from(i32::from_be_bytes(*header.get(from..)?.first_chunk()?)).ok();
        let (first_offset, first_time, last_time, end) = (long(0)?, long(27)?, long(35)?, at + 12 + int(8)?);
        if header[16] != 2 || header[22] & 7 != 0 {
            return None;
        }
        let mut batch = Cursor { data: data.get(..end)?, at: at + HEADER_BYTES };
        for _ in 0..int(57)? {
            found.starts.push(batch.at as i64);
            let length = usize::try_from(batch.varint()?).ok()?;
            let record_end = batch.at.checked_add(length)?;
            // Its attributes, which aiokafka reads as a varint.
            batch.varint()?;
            let time = first_time.checked_add(batch.varint()?)?;
            found.timestamps.push(if header[22] & LOG_APPEND_TIME == 0 { time } else { last_time });
            let offset = first_offset.checked_add(batch.varint()?)?;
            found.offsets.push(Some(offset).filter(|&offset| offset > found.offsets.last().copied().unwrap_or(-1))?);
            batch.skip_bytes()?;
            let value_length = batch.skip_bytes()?;
            found.value_starts.push(batch.at as i64 - value_length.max(0));
            found.value_lengths.push(value_length);
            for _ in 0..usize::try_from(batch.varint()?).ok()? {
                found.have_headers = true;
                (batch.skip_bytes()? >= 0).then(|| batch.skip_bytes())??;
            }
            if batch.at != record_end {
                return None;
            }
        }
        if batch.at != end {
            return None;
        }
        at = end;
    }
    Some(found)
}

struct Cursor<'a> {
    data: &'a [u8],
    at: usize,
}

impl Cursor<'_> {
    fn varint(&mut self) -> Option<i64> {
        let mut value = 0_u64;
        for shift in (0..63).step_by(7) {
            let byte = *self.data.get(self.at)?;
            self.at += 1;
            value |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some((value >> 1) as i64 ^ -((value & 1) as i64));
            }
        }
        None
    }

    /// Passes a length and so many bytes, and returns the length.
    fn skip_bytes(&mut self) -> Option<i64> {
        let length = self.varint().filter(|&length| length >= -1)?;
        self.at = self.at.checked_add(length.max(0) as usize).filter(|&at| at <= self.data.len())?;
        Some(length)
    }
}
