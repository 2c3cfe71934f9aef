//! Sorts and sums rows by group and key, for `sketchcore/arrays.py`. Keys come as numbers that sort as they do.

/// Below this many rows, a bucket is sorted by insertion.
const FEW: usize = 24;

/// Each key beside its row, in the order of the keys and then of the rows.
///
/// Hashes are spread evenly, so one pass into as many buckets as rows leaves almost nothing to compare.
pub fn sorted(keys: &[u64]) -> Vec<(u64, u32)> {
    let (low, high) = keys.iter().fold((u64::MAX, 0), |(low, high), &key| (low.min(key), high.max(key)));
    let buckets = (2 * keys.len()).next_power_of_two();
    let shift = (64 - high.saturating_sub(low).leading_zeros()).saturating_sub(buckets.ilog2()).min(63);
    let bucket = |key: u64| ((key - low) >> shift) as usize;
    let (mut pairs, ends) = bucketed(keys.iter().copied().zip(0..), buckets.max(2), |&(key, _)| bucket(key));
    if shift == 0 {
        return pairs;
    }
    for ends in ends.windows(2).filter(|ends| (ends[1] - ends[0]) as usize > FEW) {
        pairs[ends[0] as usize..ends[1] as usize].sort_unstable();
    }
    for next in 1..pairs.len() {
        let (pair, mut place) = (pairs[next], next);
        while place > 0 && pairs[place - 1].0 > pair.0 {
            pairs[place] = pairs[place - 1];
            place -= 1;
        }
        pairs[place] = pair;
    }
    pairs
}

/// A stable counting sort, and where each bucket begins, with the end of the last.
fn bucketed<T: Copy + Default>(
    items: impl Iterator<Item = T> + Clone,
    buckets: usize,
    bucket: impl Fn(&T) -> usize,
) -> (Vec<T>, Vec<u32>) {
    let mut places = vec![0_u32; buckets + 2];
    items.clone().for_each(|item| places[bucket(&item) + 2] += 1);
    let mut total = 0;
    for place in &mut places {
        total += *place;
        *place = total;
    }
    let mut ordered = vec![T::default(); total as usize];
    for item in items {
        let place = &mut places[bucket(&item) + 1];
        ordered[*place as usize] = item;
        *place += 1;
    }
    places.pop();
    (ordered, places)
}

/// As `sorted`, but by group first. The groups are from 0 to `last`.
pub fn sorted_in_groups(groups: &[i64], last: usize, keys: &[u64]) -> Vec<(u64, u32)> {
    let pairs = sorted(keys);
    if last == 0 {
        pairs
    } else {
        bucketed(pairs.iter().copied(), last + 1, |&(_, row)| groups[row as usize] as usize).0
    }
}

/// Where each run of one group and key begins among sorted pairs.
pub fn run_starts(pairs: &[(u64, u32)], groups: &[i64]) -> Vec<i64> {
    let (mut starts, mut count, mut last) = (vec![0; pairs.len() + 1], 0, (0, -1));
    for (place, &(key, row)) in pairs.iter().enumerate() {
        let this = (key, groups.get(row as usize).copied().unwrap_or(0));
        starts[count] = place as i64;
        count += usize::from(this != last);
        last = this;
    }
    starts.truncate(count);
    starts
}

/// For each different group and key, in that order: one of its rows, and the sum of its counts, unless that is 0.
pub fn sums(groups: &[i64], last: usize, keys: &[u64], counts: &[i64]) -> (Vec<i64>, Vec<i64>) {
    let (low, high) = keys.iter().fold((u64::MAX, 0), |(low, high), &key| (low.min(key), high.max(key)));
    let span = usize::try_from(high.saturating_sub(low)).unwrap_or(usize::MAX).saturating_add(1);
    let mut cells = vec![(0, 0_i64); Some(span.saturating_mul(last + 1)).filter(|&n| n <= 4 * keys.len()).unwrap_or(0)];
    if cells.is_empty() {
        let mut this = None;
        for (key, row) in sorted_in_groups(groups, last, keys) {
            if this.replace((key, groups[row as usize])) != this {
                cells.push((i64::from(row), 0));
            }
            cells.last_mut().into_iter().for_each(|cell| cell.1 = cell.1.wrapping_add(counts[row as usize]));
        }
    } else {
        for (row, ((&group, &key), &count)) in groups.iter().zip(keys).zip(counts).enumerate() {
            let cell = &mut cells[group as usize * span + (key - low) as usize];
            *cell = (row as i64, cell.1.wrapping_add(count));
        }
    }
    cells.into_iter().filter(|&(_, sum)| sum != 0).unzip()
}
