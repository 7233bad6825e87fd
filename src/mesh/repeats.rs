//! Finds the items of a long list that have the same corners, in less memory than a hash table.

/// Items are sorted in this many shares, one after the other.
const SHARES: usize = 4;

/// Calls `visit` with each set of items that have the same key, in the order of their payloads. The
/// `items` come with their lowest corners, which are below `points` and need not be in the key.
pub fn each_repeat<I, K: Ord + Copy + Default, T: Ord + Copy + Default, E>(
    items: impl Iterator<Item = (u32, I)> + Clone,
    points: usize,
    key_and_payload: impl Fn(I) -> (K, T),
    mut visit: impl FnMut(&[(K, T)]) -> Result<(), E>,
) -> Result<(), E> {
    // A counting sort by the lowest corner leaves only the few items around each point to compare.
    let mut starts = vec![0u32; points + 1];
    items.clone().for_each(|item| starts[item.0 as usize + 1] += 1);
    (0..points).for_each(|point| starts[point + 1] += starts[point]);
    let (share, mut sorted, mut low) = (starts[points] / SHARES as u32, Vec::new(), 0);
    while low < points {
        let first = starts[low];
        let high =
            starts.partition_point(|&start| start <= first.saturating_add(share)).min(points);
        let mut ends: Vec<u32> = starts[low..high].iter().map(|start| start - first).collect();
        sorted.resize((starts[high] - first) as usize, Default::default());
        items.clone().for_each(|(lowest, item)| {
            if let Some(end) = ends.get_mut((lowest as usize).wrapping_sub(low)) {
                sorted[*end as usize] = key_and_payload(item);
                *end += 1;
            }
        });
        for (start, end) in starts[low..].iter().zip(ends) {
            let around = &mut sorted[(start - first) as usize..end as usize];
            around.sort_unstable();
            around
                .chunk_by(|a, b| a.0 == b.0)
                .filter(|same| same.len() > 1)
                .try_for_each(&mut visit)?;
        }
        low = high;
    }
    Ok(())
}
