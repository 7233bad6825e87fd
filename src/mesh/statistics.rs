//! Extremes and means of values that are spread over the ranks.

use crate::element::Point;
use crate::parallel::Comm;

impl Comm {
    /// The least and the greatest of all ranks' values.
    pub fn range(self, values: impl Iterator<Item = f64>) -> [f64; 2] {
        let mut ends = values.fold([f64::NEG_INFINITY; 2], |[a, b], x| [a.max(-x), b.max(x)]);
        self.max_each(&mut ends);
        [-ends[0], ends[1]]
    }

    /// The least, the mean and the greatest, if any rank has a value.
    pub fn spread(self, values: impl Iterator<Item = f64> + Clone) -> Option<[f64; 3]> {
        let mut sums = values.clone().fold([0.0; 2], |[sum, count], x| [sum + x, count + 1.0]);
        self.sum_each(&mut sums);
        let [least, most] = self.range(values);
        (sums[1] > 0.0).then(|| [least, sums[0] / sums[1], most])
    }

    /// The greatest of all ranks' values, with its place.
    pub fn peak<const D: usize>(
        self,
        values: impl Iterator<Item = (f64, Point<D>)>,
    ) -> Option<(f64, Point<D>)> {
        let (own, place): (Vec<_>, Vec<_>) =
            values.max_by(|a, b| a.0.total_cmp(&b.0)).into_iter().unzip();
        self.all_gather(&own)
            .into_iter()
            .zip(self.all_gather(&place))
            .max_by(|a, b| a.0.total_cmp(&b.0))
    }
}
