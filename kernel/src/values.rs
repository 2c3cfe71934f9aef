//! Reads the plainest numbers and times, exactly as `decoding/values.py` and `times/instants.py` would.

use crate::json::Kind;

const TENS: [f64; 16] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

/// A JSON number that is finite as a double.
pub fn number(text: &[u8]) -> Option<f64> {
    // Up to 15 digits and their power of ten are both exact, so one division rounds correctly.
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let (mut whole, mut decimals, mut is_short) = (0_i64, 0, digits.len() < TENS.len());
    for (place, &byte) in digits.iter().enumerate().take(TENS.len()) {
        match byte {
            b'0'..=b'9' => whole = whole * 10 + i64::from(byte - b'0'),
            b'.' => decimals = digits.len() - place - 1,
            _ => is_short = false,
        }
    }
    if is_short {
        return Some((if digits.len() < text.len() { -whole } else { whole }) as f64 / TENS[decimals]);
    }
    std::str::from_utf8(text).ok()?.parse().ok().filter(|number: &f64| number.abs() < 1e18)
}

/// The milliseconds of an epoch number from the years 2001 to 2198, whose unit its size leaves in no doubt.
pub fn epoch(text: &[u8], kind: Kind) -> Option<i64> {
    if kind == Kind::Fraction {
        let value = number(text)?;
        let factor = [1e6, 1e3].into_iter().find(|factor| (1e15..7.2e15).contains(&(value * factor)))?;
        return Some((value * factor + 0.5).floor() as i64 / 1000);
    }
    let value: i64 = std::str::from_utf8(text).ok()?.parse().ok()?;
    let millis = match text.len() {
        10 => value * 1000,
        13 => value,
        16 => value / 1000,
        19 => value / 1_000_000,
        _ => return None,
    };
    (1_000_000_000_000..7_200_000_000_000).contains(&millis).then_some(millis)
}

/// Reads times such as 2026-03-14T10:30:00.250+01:00, from 1901 to 2198. One with no offset is in UTC.
#[derive(Default)]
pub struct IsoTimes {
    /// The first 16 bytes of the last time, which name its minute, and that minute's milliseconds.
    minute: Option<([u8; 16], i64)>,
}

impl IsoTimes {
    pub fn read(&mut self, text: &[u8]) -> Option<i64> {
        let (head, rest) = text.split_first_chunk()?;
        let minute = match self.minute {
            Some((known, minute)) if known == *head => minute,
            _ => self.minute.insert((*head, minute_of(head)?)).1,
        };
        let &[b':', tens, ones, ref rest @ ..] = rest else { return None };
        let (mut time, mut rest) = (minute + 1000 * two(tens, ones, 59)?, rest);
        if let [b'.', fraction @ ..] = rest {
            let digits = fraction.iter().take_while(|byte| byte.is_ascii_digit()).count();
            let millis =
                fraction[..digits].iter().zip([100, 10, 1]).map(|(digit, unit)| i64::from(digit - b'0') * unit);
            time += millis.sum::<i64>();
            rest = fraction.get(digits..).filter(|_| (1..=9).contains(&digits))?;
        }
        match *rest {
            [] | [b'Z'] => Some(time),
            [sign @ (b'+' | b'-'), a, b, b':', c, d] | [sign @ (b'+' | b'-'), a, b, c, d] => {
                let offset = (two(a, b, 23)? * 60 + two(c, d, 59)?) * 60_000;
                Some(if sign == b'-' { time + offset } else { time - offset })
            }
            _ => None,
        }
    }
}

fn minute_of(head: &[u8; 16]) -> Option<i64> {
    let at = |place: usize, most| two(head[place], head[place + 1], most);
    let (year, month, day) = (100 * at(0, 21)? + at(2, 99)?, at(5, 12)?, at(8, 31)?);
    let is_leap = year % 4 == 0 && year != 2100;
    let length = if month == 2 { 28 + i64::from(is_leap) } else { 30 + (month + month / 8) % 2 };
    let is_spelled = matches!([head[4], head[7], head[10], head[13]], [b'-', b'-', b'T' | b' ', b':']);
    if !(is_spelled && (1901..2199).contains(&year) && month > 0 && (1..=length).contains(&day)) {
        return None;
    }
    // In a year that begins in March, the leap day is the last.
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    let days = 365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469;
    Some(((days * 24 + at(11, 23)?) * 60 + at(14, 59)?) * 60_000)
}

fn two(tens: u8, ones: u8, most: i64) -> Option<i64> {
    let value = 10 * i64::from(tens.wrapping_sub(b'0')) + i64::from(ones.wrapping_sub(b'0'));
    (tens.is_ascii_digit() && ones.is_ascii_digit() && value <= most).then_some(value)
}
