//! Numbers whose least and greatest can be taken over the ranks.
//!
//! MPICH 4.0 compares unsigned integers as if they were signed, so none is handed to MPI.

use mpi::traits::Equivalence;

/// Maps to a signed type and back, keeping the order.
pub trait Ordered {
    type Signed: Equivalence + Copy;
    fn to_signed(self) -> Self::Signed;
    fn from_signed(signed: Self::Signed) -> Self;
}

impl Ordered for f64 {
    type Signed = f64;

    fn to_signed(self) -> f64 {
        self
    }

    fn from_signed(signed: f64) -> Self {
        signed
    }
}

macro_rules! shifted_by_half_the_range {
    ($unsigned:ty, $signed:ty) => {
        impl Ordered for $unsigned {
            type Signed = $signed;

            fn to_signed(self) -> $signed {
                <$signed>::MIN.wrapping_add_unsigned(self)
            }

            fn from_signed(signed: $signed) -> Self {
                signed.abs_diff(<$signed>::MIN)
            }
        }
    };
}

shifted_by_half_the_range!(u64, i64);
shifted_by_half_the_range!(usize, isize);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unsigned_integers_keep_their_order_and_come_back() {
        let values = [0, 1, u64::MAX / 2, u64::MAX / 2 + 1, u64::MAX];
        let signed = values.map(u64::to_signed);
        assert!(signed.is_sorted());
        assert_eq!(signed.map(u64::from_signed), values);
    }
}
