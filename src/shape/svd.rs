//! The singular value decomposition of a batch of small matrices.

use crate::element::Lanes;
use crate::element::columns::{
    Columns, add, cofactors, determinant, dot, norm_squared, scaled, times, zeros,
};
use crate::element::vectorized;

/// `u diag(values) vᵀ` with two rotations, so that the least value has the sign of the determinant.
#[derive(Clone)]
pub struct Svd<const D: usize> {
    pub u: Columns<D>,
    pub values: [Lanes; D],
    pub v: Columns<D>,
}

impl<const D: usize> Svd<D> {
    /// Starts from a frame in which only the first two columns of `m v` are not orthogonal, and
    /// rotates those as in Hestenes's method.
    #[inline(never)]
    pub fn new(m: &Columns<D>) -> Self {
        vectorized!({
            let mut v = if D == 2 { identity() } else { frame_around(&isolated_axis(m)) };
            let mut u = if D == 2 { *m } else { times(m, &v) };
            let (product, gap) = (dot(&u[0], &u[1]), dot(&u[1], &u[1]) - dot(&u[0], &u[0]));
            let half_gap = gap * 0.5 + Lanes::splat(1e-60).with_sign_of(gap);
            let run =
                half_gap + (half_gap * half_gap).plus(product, product).sqrt().with_sign_of(gap);
            let scale = (run * run).plus(product, product).sqrt().recip().with_sign_of(run);
            rotate(&mut u, run * scale, product * scale);
            rotate(&mut v, run * scale, product * scale);
            let (mut values, mut unit, mut least) = (u[0], u, Lanes::splat(f64::INFINITY));
            for k in 0..D {
                values[k] = dot(&u[k], &u[k]).sqrt();
                unit[k] = scaled(u[k], values[k].max(Lanes::splat(f64::MIN_POSITIVE)).recip());
                least = least.min(values[k]);
            }
            // The shortest column, which may have no direction, takes it from the others.
            let completed = cofactors(&unit);
            for k in 0..D {
                let length = values[k];
                values[k] = length.if_above(least, length, dot(&completed[k], &u[k]));
                for d in 0..D {
                    unit[k][d] = length.if_above(least, unit[k][d], completed[k][d]);
                }
                least = length.if_above(least, least, -Lanes::ONE);
            }
            Self { u: unit, values, v }
        })
    }
}

#[inline(always)]
fn identity<const D: usize>() -> Columns<D> {
    let mut m = zeros();
    for d in 0..D {
        m[d][d] = Lanes::ONE;
    }
    m
}

#[inline(always)]
fn rotate<const D: usize>(m: &mut Columns<D>, cos: Lanes, sin: Lanes) {
    let (a, b) = (m[0], m[1]);
    (m[0], m[1]) = (scaled(a, cos), scaled(b, cos));
    add(&mut m[0], -sin, &b);
    add(&mut m[1], sin, &a);
}

/// In space, the eigenvector of mᵀm whose eigenvalue is farthest from the other two. It is always
/// well determined; see Eberly, *A robust eigensolver for 3 × 3 symmetric matrices*.
#[inline(always)]
fn isolated_axis<const D: usize>(m: &Columns<D>) -> [Lanes; D] {
    let (mut b, mut squares) = (zeros::<D>(), [Lanes::ZERO; D]);
    for i in 0..D {
        squares[i] = dot(&m[i], &m[i]);
        for j in 0..i {
            b[i][j] = dot(&m[i], &m[j]);
            b[j][i] = b[i][j];
        }
    }
    for i in 0..D {
        b[i][i] = ((squares[i] - squares[(i + 1) % D]) + (squares[i] - squares[(i + 2) % D]))
            * (1.0 / 3.0);
    }
    // Without its trace and at this size, its eigenvalues solve x³ − 3x = det b.
    let scale = (norm_squared(&b) * (1.0 / 6.0) + 1e-120).sqrt().recip();
    for column in &mut b {
        *column = scaled(*column, scale);
    }
    let det = determinant(&b);
    let size = det.max(-det);
    let mut x = (size * -0.0135 + 0.1605) * size + 1.7325;
    for _ in 0..2 {
        x = (x * x * x * 2.0 + size) / (x * x * 3.0 - 3.0);
    }
    for i in 0..D {
        b[i][i] -= x.with_sign_of(det);
    }
    // Every column of the cofactors lies along the axis. The longest serves best.
    let columns = cofactors(&b);
    let (mut axis, mut longest) = (columns[0], columns[0][0]);
    for i in 1..D {
        for d in 0..D {
            axis[d] = columns[i][i].if_above(longest, columns[i][d], axis[d]);
        }
        longest = longest.max(columns[i][i]);
    }
    scaled(axis, dot(&axis, &axis).sqrt().recip())
}

/// A rotation of space whose last column is a unit vector, as in Duff and others, *Building an
/// orthonormal basis, revisited*.
#[inline(always)]
fn frame_around<const D: usize>(axis: &[Lanes; D]) -> Columns<D> {
    let (x, y, z) = (axis[0], axis[1], axis[D - 1]);
    let sign = Lanes::ONE.with_sign_of(z);
    let (a, mut frame) = (-(sign + z).recip(), [*axis; D]);
    (frame[0][0], frame[0][1], frame[0][D - 1]) =
        (sign * x * x * a + 1.0, sign * x * y * a, -sign * x);
    (frame[1][0], frame[1][1], frame[1][D - 1]) = (x * y * a, sign + y * y * a, -y);
    frame
}
