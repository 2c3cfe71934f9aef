//! Finds the wanted members in a JSON record. It gives up on any record that is not plainly good.
//!
//! Whatever it takes, `decoding/json_records.py` would take too and read the same. So it may give up freely, and must
//! wherever there is a choice to make, as between two members with one name.

const MOST_DEPTH: usize = 64;
const MOST_NUMBER_BYTES: usize = 100;
const MOST_STEPS: usize = 8;
const ONES: u64 = u64::MAX / 255;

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
    /// Its name, with the quote that closes it, and the first eight bytes of that under a mask.
    name: Vec<u8>,
    head: u64,
    mask: u64,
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
            let name = [text.as_bytes(), b"\""].concat();
            let known = self.nodes[parent].children.iter().copied().find(|&child| self.nodes[child].name == name);
            let node = known.unwrap_or(self.nodes.len());
            if known.is_none() {
                let is_number = text.len() < 10 && text.bytes().all(|byte| byte.is_ascii_digit());
                let (head, mask) = (word_at(&name, 0), u64::MAX >> (64 - 8 * name.len().min(8)));
                let index = text.parse().ok().filter(|_| is_number);
                self.nodes.push(Node { name, head, mask, index, ..Node::default() });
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

/// Scans one record after another. After each, `tokens` has the wanted members.
pub struct Scanner<'a> {
    paths: &'a Paths,
    pub tokens: Vec<Token>,
    /// For each node, the number of the last record that had it.
    seen: Vec<usize>,
    records: usize,
    data: &'a [u8],
    /// The bytes of the record's strings, all in one, to tell whether any is not ASCII.
    bits: u64,
}

impl<'a> Scanner<'a> {
    pub fn new(paths: &'a Paths) -> Self {
        let (tokens, seen) = (vec![Token::default(); paths.slots], vec![0; paths.nodes.len()]);
        Scanner { paths, tokens, seen, records: 0, data: &[], bits: 0 }
    }

    /// Whether the record is plainly good.
    pub fn scan(&mut self, record: &'a [u8]) -> bool {
        (self.data, self.bits, self.records) = (record, 0, self.records + 1);
        self.tokens.fill(Token::default());
        let (first, at) = self.next(0);
        first == b'{'
            && self.object(at + 1, Some(0), 1).is_some_and(|end| self.next(end).1 == record.len())
            && (self.bits & (ONES * 0x80) == 0 || std::str::from_utf8(record).is_ok())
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
        let children = node.map_or(&[][..], |node| &self.paths.nodes[node].children);
        while byte == b'"' {
            let child = self.named(children, at + 1);
            at = match child {
                Some(child) => at + 1 + self.paths.nodes[child].name.len(),
                None => self.string(at + 1).filter(|&(_, kind)| kind == Kind::Text || children.is_empty())?.0,
            };
            (byte, at) = self.next(at);
            if byte != b':' {
                return None;
            }
            at = self.value(at + 1, child, depth)?;
            match self.next(at) {
                (b',', comma) => (byte, at) = self.next(comma + 1),
                (last, end) => return (last == b'}').then_some(end + 1),
            }
        }
        None
    }

    #[inline(always)]
    fn named(&self, children: &[usize], at: usize) -> Option<usize> {
        let word = word_at(self.data, at);
        children.iter().copied().find(|&child| {
            let Node { name, head, mask, .. } = &self.paths.nodes[child];
            word & mask == *head && (name.len() <= 8 || self.data.get(at..at + name.len()) == Some(name))
        })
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

    /// It looks at eight bytes at a time for a quote, a backslash or a control character.
    #[inline(always)]
    fn string(&mut self, mut at: usize) -> Option<(usize, Kind)> {
        let mut kind = Kind::Text;
        loop {
            let word = word_at(self.data, at);
            // Flipping one bit puts the quote just above the control characters.
            let (low, slash) = (word ^ (ONES * 2), word ^ (ONES * u64::from(b'\\')));
            let found = (low.wrapping_sub(ONES * 0x21) & !low | slash.wrapping_sub(ONES) & !slash) & (ONES * 0x80);
            self.bits |= word;
            if found == 0 {
                at += 8;
                continue;
            }
            at += found.trailing_zeros() as usize / 8;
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

/// Eight bytes as a number, with zeros for those past the end.
#[inline(always)]
fn word_at(data: &[u8], at: usize) -> u64 {
    match (data.get(at..).and_then(<[u8]>::first_chunk), data.last_chunk()) {
        (Some(bytes), _) => u64::from_le_bytes(*bytes),
        (None, Some(last)) => u64::from_le_bytes(*last).checked_shr(8 * (at + 8 - data.len()) as u32).unwrap_or(0),
        (None, None) => data.iter().skip(at).rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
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
