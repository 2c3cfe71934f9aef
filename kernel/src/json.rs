//! Finds the wanted members in a JSON record. It gives up on any record that is not plainly good.
//!
//! Whatever it takes, `decoding/json_records.py` would take too and read the same. So it may give up freely, and must
//! wherever there is a choice to make, as between two members with one name.

use wide::u8x16;

const MOST_DEPTH: usize = 64;
const MOST_NUMBER_BYTES: usize = 100;
const MOST_STEPS: usize = 8;
const MOST_GUESSES: usize = 64;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Kind {
    #[default]
    Null,
    /// A string with no escapes.
    Text,
    Escaped,
    Integer,
    Fraction,
    Other,
}

/// A value's kind, and where its JSON lies in the data.
#[derive(Clone, Copy, Default)]
pub struct Token {
    pub kind: Kind,
    pub start: usize,
    pub end: usize,
}

/// One place in the tree of wanted paths.
#[derive(Default)]
struct Node {
    name: Vec<u8>,
    /// Its place in a list, if its name is a number.
    index: Option<usize>,
    children: Vec<usize>,
    /// The wanted member whose value is here.
    slot: Option<usize>,
    /// A dotted name inside an object hides the shorter ones beside it, even if it leads nowhere.
    hides: bool,
}

/// The paths that a topology reads, in every way that their dots can be split.
pub struct Paths {
    nodes: Vec<Node>,
    slots: usize,
}

impl Paths {
    pub fn new(members: &[String]) -> Option<Self> {
        let mut paths = Paths { nodes: vec![Node::default()], slots: members.len() };
        for (slot, member) in members.iter().enumerate() {
            let steps: Vec<&str> = member.split('.').collect();
            let is_odd = |step: &&str| step.len() > 1 && step.starts_with('0') && step.parse::<u64>().is_ok();
            let needs_escapes = member.bytes().any(|byte| byte < 0x20 || byte == b'"' || byte == b'\\');
            if steps.len() > MOST_STEPS || steps.iter().any(is_odd) || needs_escapes {
                return None;
            }
            paths.add(0, &steps, slot);
        }
        Some(paths)
    }

    fn add(&mut self, parent: usize, steps: &[&str], slot: usize) {
        for taken in 1..=steps.len() {
            let text = steps[..taken].join(".");
            let name = text.as_bytes().to_vec();
            let known = self.nodes[parent].children.iter().copied().find(|&child| self.nodes[child].name == name);
            let node = known.unwrap_or(self.nodes.len());
            if known.is_none() {
                let is_number = text.len() < 10 && text.bytes().all(|byte| byte.is_ascii_digit());
                let index = text.parse().ok().filter(|_| is_number);
                self.nodes.push(Node { name, index, ..Node::default() });
                self.nodes[parent].children.push(node);
            }
            if taken == steps.len() {
                self.nodes[node].slot = Some(slot);
            } else {
                self.nodes[node].hides |= parent > 0 && taken > 1;
                self.add(node, &steps[taken..], slot);
            }
        }
    }
}

/// What the last record had in one place among its members: up to 16 bytes from a name's first quote to its colon.
#[derive(Clone, Copy, Default)]
struct Guess {
    bytes: [u8; 16],
    /// 0 if there is no guess.
    length: usize,
    parent: Option<usize>,
    child: Option<usize>,
}

/// Scans one record after another. After each, `tokens` has the wanted members.
pub struct Scanner<'a> {
    paths: &'a Paths,
    pub tokens: Vec<Token>,
    /// For each node, the number of the last record that had it.
    seen: Vec<usize>,
    records: usize,
    guesses: [Guess; MOST_GUESSES],
    members: usize,
    data: &'a [u8],
    /// Not 0 if a string of the record may have more than ASCII.
    high_bits: u32,
}

impl<'a> Scanner<'a> {
    pub fn new(paths: &'a Paths) -> Self {
        let (tokens, seen) = (vec![Token::default(); paths.slots], vec![0; paths.nodes.len()]);
        let guesses = [Guess::default(); MOST_GUESSES];
        Scanner { paths, tokens, seen, records: 0, guesses, members: 0, data: &[], high_bits: 0 }
    }

    /// Whether the record in the first so many bytes is plainly good. It is read fastest if 16 more follow.
    pub fn scan(&mut self, data: &'a [u8], length: usize) -> bool {
        (self.data, self.records) = (&data[..data.len().min(length + 16)], self.records + 1);
        (self.members, self.high_bits) = (0, 0);
        self.tokens.fill(Token::default());
        let (first, at) = self.next(0);
        let rest = (first == b'{').then(|| data.get(self.object(at + 1, Some(0), 1)?..length)).flatten();
        rest.is_some_and(|rest| rest.iter().all(|byte| b" \t\n\r".contains(byte)))
            && (self.high_bits == 0 || std::str::from_utf8(&data[..length]).is_ok())
    }

    #[inline(always)]
    fn byte(&self, at: usize) -> u8 {
        self.data.get(at).copied().unwrap_or(0)
    }

    /// The next byte that is not white space, and its place. Past the end it is 0.
    #[inline(always)]
    fn next(&self, mut at: usize) -> (u8, usize) {
        loop {
            let byte = self.byte(at);
            if byte > b' ' || !matches!(byte, b' ' | b'\t' | b'\n' | b'\r') {
                return (byte, at);
            }
            at += 1;
        }
    }

    /// As all that follow, it takes the place after an opening mark, and returns that after the closing one.
    fn object(&mut self, at: usize, node: Option<usize>, depth: usize) -> Option<usize> {
        let (mut byte, mut at) = self.next(at);
        if byte == b'}' {
            return Some(at + 1);
        }
        while byte == b'"' {
            self.members += 1;
            let Guess { bytes, length, parent, child } = self.guesses[self.members % MOST_GUESSES];
            let equal = self.sixteen(at).simd_eq(u8x16::from_array(bytes)).to_bitmask().trailing_ones() as usize;
            let is_right = length > 0 && equal >= length && parent == node;
            let (child, after) = if is_right { (child, at + length) } else { self.name(at, node)? };
            at = self.value(after, child, depth)?;
            match self.next(at) {
                (b',', comma) => (byte, at) = self.next(comma + 1),
                (last, end) => return (last == b'}').then_some(end + 1),
            }
        }
        None
    }

    /// Reads a member's name and its colon, and has the next record try those first. Returns its node, if it is wanted.
    #[inline(always)]
    fn name(&mut self, start: usize, parent: Option<usize>) -> Option<(Option<usize>, usize)> {
        let children = parent.map_or(&[][..], |node| &self.paths.nodes[node].children);
        let (end, _) = self.string(start + 1).filter(|&(_, kind)| kind == Kind::Text || children.is_empty())?;
        let name = &self.data[start + 1..end - 1];
        let is_its = |its: &[u8]| its.len() == name.len() && its.iter().zip(name).all(|(one, other)| one == other);
        let child = children.iter().copied().find(|&child| is_its(&self.paths.nodes[child].name));
        let after = Some(self.next(end)).filter(|&(byte, _)| byte == b':')?.1 + 1;
        // A guess that is right is not looked at for bytes beyond ASCII.
        let length = if after - start <= 16 && name.is_ascii() { after - start } else { 0 };
        let bytes = self.sixteen(start).to_array();
        self.guesses[self.members % MOST_GUESSES] = Guess { bytes, length, parent, child };
        Some((child, after))
    }

    /// With zeros for those past the end.
    #[inline(always)]
    fn sixteen(&self, at: usize) -> u8x16 {
        let rest = self.data.get(at..).unwrap_or(&[]);
        u8x16::from_array(rest.first_chunk().copied().unwrap_or_else(|| padded(rest)))
    }

    fn list(&mut self, mut at: usize, node: Option<usize>, depth: usize) -> Option<usize> {
        if let (b']', end) = self.next(at) {
            return Some(end + 1);
        }
        let children = node.map_or(&[][..], |node| &self.paths.nodes[node].children);
        for index in 0.. {
            let child = children.iter().copied().find(|&child| self.paths.nodes[child].index == Some(index));
            at = self.value(at, child, depth)?;
            match self.next(at) {
                (b',', comma) => at = comma + 1,
                (last, end) => return (last == b']').then_some(end + 1),
            }
        }
        None
    }

    #[inline(always)]
    fn value(&mut self, at: usize, node: Option<usize>, depth: usize) -> Option<usize> {
        let (first, start) = self.next(at);
        let word = |text: &[u8], kind| self.data[start..].starts_with(text).then_some((start + text.len(), kind));
        let (end, kind) = match first {
            b'"' => self.string(start + 1)?,
            b'-' | b'0'..=b'9' => self.number(start)?,
            b'{' if depth < MOST_DEPTH => (self.object(start + 1, node, depth + 1)?, Kind::Other),
            b'[' if depth < MOST_DEPTH => (self.list(start + 1, node, depth + 1)?, Kind::Other),
            b'n' => word(b"null", Kind::Null)?,
            b't' => word(b"true", Kind::Other)?,
            b'f' => word(b"false", Kind::Other)?,
            _ => return None,
        };
        if let Some(node) = node {
            let Node { slot, hides, .. } = self.paths.nodes[node];
            if hides || std::mem::replace(&mut self.seen[node], self.records) == self.records {
                return None;
            }
            if slot.is_some_and(|slot| std::mem::replace(&mut self.tokens[slot], Token { kind, start, end }).end > 0) {
                return None;
            }
        }
        Some(end)
    }

    /// It looks at 16 bytes at a time for a quote, a backslash or a control character.
    #[inline(always)]
    fn string(&mut self, mut at: usize) -> Option<(usize, Kind)> {
        let mut kind = Kind::Text;
        loop {
            let bytes = self.sixteen(at);
            let is_mark = bytes.simd_eq(u8x16::splat(b'"')) | bytes.simd_eq(u8x16::splat(b'\\'));
            let found = (is_mark | bytes.min(u8x16::splat(0x1F)).simd_eq(bytes)).to_bitmask();
            self.high_bits |= bytes.to_bitmask();
            if found == 0 {
                at += 16;
                continue;
            }
            at += found.trailing_zeros() as usize;
            match self.byte(at) {
                b'"' => return Some((at + 1, kind)),
                b'\\' => (at, kind) = (escape(self.data, at + 1)?.1, Kind::Escaped),
                _ => return None,
            }
        }
    }

    #[inline(always)]
    fn number(&self, start: usize) -> Option<(usize, Kind)> {
        let digits = |from: usize| {
            let mut at = from;
            while self.byte(at).is_ascii_digit() {
                at += 1;
            }
            (at > from).then_some(at)
        };
        let first = start + usize::from(self.byte(start) == b'-');
        let (mut at, mut kind) = (if self.byte(first) == b'0' { first + 1 } else { digits(first)? }, Kind::Integer);
        if self.byte(at) == b'.' {
            (at, kind) = (digits(at + 1)?, Kind::Fraction);
        }
        if self.byte(at) | 0x20 == b'e' {
            // With more than two digits it may be too large for a double.
            let exponent = at + 1 + usize::from(matches!(self.byte(at + 1), b'+' | b'-'));
            (at, kind) = (digits(exponent).filter(|end| end - exponent <= 2)?, Kind::Fraction);
        }
        (at - start <= MOST_NUMBER_BYTES).then_some((at, kind))
    }
}

#[cold]
fn padded(bytes: &[u8]) -> [u8; 16] {
    std::array::from_fn(|place| bytes.get(place).copied().unwrap_or(0))
}

/// The character of the escape whose backslash is before `at`, and where it ends. Half a surrogate pair is none.
fn escape(data: &[u8], at: usize) -> Option<(char, usize)> {
    let hex = |from: usize| {
        data.get(from..from + 4)?.iter().try_fold(0, |code, &digit| Some(code << 4 | char::from(digit).to_digit(16)?))
    };
    if let Some(place) = b"\"\\/bfnrt".iter().position(|mark| Some(mark) == data.get(at)) {
        return Some((char::from(b"\"\\/\x08\x0c\n\r\t"[place]), at + 1));
    }
    let code = hex(at + 1).filter(|_| data[at] == b'u')?;
    if !(0xD800..0xDC00).contains(&code) {
        return Some((char::from_u32(code)?, at + 5));
    }
    let low = hex(at + 7).filter(|low| (0xDC00..0xE000).contains(low) && data[at + 5..].starts_with(b"\\u"))?;
    Some((char::from_u32(0x10000 + ((code - 0xD800) << 10) + low - 0xDC00)?, at + 11))
}

/// Writes the text of a string that has been scanned, given without its quotes.
pub fn unescape(mut text: &[u8], into: &mut Vec<u8>) {
    into.clear();
    while let Some(at) = memchr::memchr(b'\\', text) {
        let Some((letter, end)) = escape(text, at + 1) else { break };
        into.extend_from_slice(&text[..at]);
        into.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
        text = &text[end..];
    }
    into.extend_from_slice(text);
}
