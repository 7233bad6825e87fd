//! Finds the items of a long list that have the same corners, in less memory than a hash table.

/// Calls `visit` with the first and the later of each set of items that share a `key`: the sorted
/// corners, which are below `points`, and anything else that tells items apart.
pub fn each_repeat<const N: usize, T: Ord, E>(
    items: impl Iterator<Item = u32> + Clone,
    points: usize,
    key: impl Fn(u32) -> ([u32; N], T),
    mut visit: impl FnMut(u32, &mut dyn Iterator<Item = u32>) -> Result<(), E>,
) -> Result<(), E> {
    // A counting sort by the lowest corner leaves only the few items around each point to compare.
    let (lowest, mut ends) = (|item| key(item).0[0] as usize, vec![0u32; points + 1]);
    items.clone().for_each(|item| ends[lowest(item) + 1] += 1);
    (0..points).for_each(|point| ends[point + 1] += ends[point]);
    let mut sorted = vec![0; ends[points] as usize];
    for item in items {
        let end = &mut ends[lowest(item)];
        sorted[*end as usize] = item;
        *end += 1;
    }
    let (mut start, mut around) = (0, Vec::new());
    for &end in &ends[..points] {
        around.clear();
        around.extend(sorted[start..end as usize].iter().map(|&item| (key(item), item)));
        around.sort_unstable();
        for same in around.chunk_by(|a, b| a.0 == b.0).filter(|same| same.len() > 1) {
            visit(same[0].1, &mut same[1..].iter().map(|entry| entry.1))?;
        }
        start = end as usize;
    }
    Ok(())
}
