//! The HDG equations on a batch of cells.

use super::batch::Batch;
use super::equation::{Condition, Equation, Unknown, s};
use super::fields::{Fields, Symmetric, Tensor, Vector, dot, plus_dot, scaled, zeros};
use super::metrics::Metrics;
use super::reference::Reference;

use crate::element::{LANES, Lanes, Summable, one_at_a_time, vectorized};
use crate::mesh::Mesh;
use bytemuck::{cast_slice, cast_slice_mut};

/// A face point's equation is `by_q · q + by_jump (û - u) + by_trace û` plus a constant, to first
/// order.
#[derive(Clone, Copy)]
pub struct FaceSlope<const D: usize> {
    pub by_q: Vector<D>,
    pub by_jump: Lanes,
    pub by_trace: Lanes,
}

impl<const D: usize> FaceSlope<D> {
    /// To round-off, as on a flat wall and inside.
    #[inline(always)]
    pub fn is_near(&self, other: &Self) -> bool {
        let mut change = self.by_q;
        change.add_scaled(Lanes::splat(-1.0), &other.by_q);
        let given = self.by_trace - other.by_trace;
        let excess =
            (dot(&change, &change) - dot(&self.by_q, &self.by_q) * 1e-24).plus(given, given);
        let mut is_near = true;
        for lane in 0..LANES {
            is_near &= excess[lane] <= 0.0;
        }
        is_near
    }
}

/// Which matrix a linearisation makes.
#[derive(Clone, Copy)]
pub struct Derivative {
    /// 0 is Newton's method; 1 freezes s, which is the fixed point.
    pub damping: f64,
    /// Takes the step that Newton would for the equation divided by f. It has the same solution,
    /// and overshoots less where f has just changed by a large factor.
    pub is_relative: bool,
}

impl Derivative {
    pub fn damped(damping: f64) -> Self {
        Self { damping, is_relative: false }
    }
}

/// Scratch storage for one shape, made once.
pub struct Kernel<'a, const D: usize> {
    mesh: &'a Mesh<D>,
    unknown: Unknown,
    pub reference: &'a Reference<D>,
    pub metrics: Metrics<D>,
    /// û - u at the face points.
    pub jump: Vec<Lanes>,
    face_vectors: Vec<Vector<D>>,
    face_tensors: Vec<Symmetric<D>>,
    pub q: Vec<Vector<D>>,
    pub fields: Vec<Fields<D>>,
    at_points: [Vec<Fields<D>>; 2],
    position: [Vec<Lanes>; D],
    f: Vec<Lanes>,
    f_gradient: [Vec<Lanes>; D],
    /// (s - tr H) det J, and its derivative by λ.
    integrand: Vec<[Lanes; 2]>,
    integrals: [Vec<[Lanes; 2]>; 2],
    /// The derivatives of (s - tr H) det J by each of the fields, at the quadrature points.
    pub slopes: Vec<Fields<D>>,
    pub face_slopes: Vec<FaceSlope<D>>,
    /// The equations of the cell, then of its faces.
    pub residual: Vec<Lanes>,
    /// The derivative of the cell's equations by λ.
    pub by_lambda: Vec<Lanes>,
}

impl<'a, const D: usize> Kernel<'a, D> {
    pub fn new(mesh: &'a Mesh<D>, unknown: Unknown, reference: &'a Reference<D>) -> Self {
        let ((n, m), points) = (reference.sizes(), reference.rule.points.len());
        let zero = Lanes::ZERO;
        Self {
            mesh,
            unknown,
            reference,
            metrics: Metrics::new(reference, mesh.degree),
            jump: zeros(m),
            face_vectors: zeros(m),
            face_tensors: zeros(m),
            q: zeros(n),
            fields: zeros(n),
            at_points: reference.interpolate.scratch(),
            position: std::array::from_fn(|_| zeros(points)),
            f: zeros(points),
            f_gradient: std::array::from_fn(|_| zeros(points)),
            integrand: zeros(points),
            integrals: reference.test.scratch(),
            slopes: zeros(points),
            face_slopes: vec![FaceSlope { by_q: [zero; D], by_jump: zero, by_trace: zero }; m],
            residual: zeros(n + m),
            by_lambda: zeros(n),
        }
    }

    pub fn load(&mut self, batch: &Batch) {
        self.metrics.load(self.mesh, batch);
    }

    /// (q, v) = (∇u, v) + ⟨û - u, v·n⟩
    pub fn find_q(&mut self, z: &[Lanes]) {
        let Reference { derivative: [derivative, _], trace: [trace, _], lift: [lift, _], .. } =
            self.reference;
        let (u, u_hat) = z.split_at(self.q.len());
        vectorized!({
            for (k, face) in self.metrics.faces.iter().enumerate() {
                self.jump[k] = u_hat[k] - trace.dot(k, u);
                self.face_vectors[k] = scaled(face.normal, self.jump[k]);
            }
            for (i, node) in self.metrics.nodes.iter().enumerate() {
                let mut q = scaled(lift.row(i, &self.face_vectors), node.inverse_det);
                for r in 0..D {
                    q.add_scaled(derivative.dot(r * u.len() + i, u), &node.inverse[r]);
                }
                self.q[i] = q;
            }
        })
    }

    /// (H, G) = (∇q, G) + ⟨q̂ - q, G n⟩, with q̂ - q = τ (û - u) n. Follows [`Kernel::find_q`].
    pub fn find_h(&mut self) {
        let Reference { derivative: [derivative, _], lift: [lift, _], .. } = self.reference;
        vectorized!({
            for (k, face) in self.metrics.faces.iter().enumerate() {
                for c in 0..D {
                    for d in 0..D {
                        if d <= c {
                            self.face_tensors[k].0[c][d] = face.penalty.0[c][d] * self.jump[k];
                        }
                    }
                }
            }
            for (i, node) in self.metrics.nodes.iter().enumerate() {
                let (lifted, mut h) = (lift.row(i, &self.face_tensors), Tensor::<D>::ZERO);
                for c in 0..D {
                    for d in 0..D {
                        h[c][d] = lifted.0[c.max(d)][c.min(d)] * node.inverse_det;
                    }
                }
                for r in 0..D {
                    let slope = derivative.row(r * self.q.len() + i, &self.q);
                    for c in 0..D {
                        h[c].add_scaled(slope[c], &node.inverse[r]);
                    }
                }
                self.fields[i] = Fields { q: self.q[i], h };
            }
        })
    }

    /// Finds the residual of the loaded batch and, given a `derivative`, its slopes.
    pub fn evaluate(
        &mut self,
        batch: &Batch,
        equation: &dyn Equation<D>,
        z: &[Lanes],
        lambda: f64,
        derivative: Option<Derivative>,
    ) {
        self.find_q(z);
        self.find_h();

        self.evaluate_cell(equation, lambda, derivative);
        self.evaluate_faces(batch, equation, &z[self.q.len()..]);
    }

    /// (s(H, f) - tr H, w)
    fn evaluate_cell(
        &mut self,
        equation: &dyn Equation<D>,
        lambda: f64,
        derivative: Option<Derivative>,
    ) {
        let displaced = self.unknown == Unknown::Displacement;
        let at_points = self.reference.interpolate.apply(&self.fields, &mut self.at_points);
        vectorized!({
            for (k, fields) in at_points.iter_mut().enumerate() {
                for d in 0..D {
                    let mut x = self.metrics.origin[d] + self.metrics.points[k][d];
                    if displaced {
                        x += fields.q[d];
                        fields.h[d][d] = fields.h[d][d] + 1.0;
                    }
                    self.position[d][k] = x;
                }
            }
        });
        let follows_q = displaced && derivative.is_some_and(|it| it.damping < 1.0);
        let gradient = follows_q.then(|| self.f_gradient.each_mut().map(|it| cast_slice_mut(it)));
        let at = self.position.each_ref().map(|x| cast_slice(x));
        equation.source(at, cast_slice_mut(&mut self.f), gradient);

        let (theta, curl) = (lambda.exp(), equation.takes_out_curl());
        vectorized!({
            for (k, Fields { h, .. }) in at_points.iter().enumerate() {
                let (f, det) = (self.f[k] * theta, self.metrics.det[k]);
                let (mut defect, by_h, mut by_f) = s(h, f, curl);
                for d in 0..D {
                    defect -= h[d][d];
                }
                if derivative.is_some_and(|it| it.is_relative) {
                    by_f -= defect / f;
                }
                self.integrand[k] = [defect * det, by_f * f * det];
                let Some(Derivative { damping, .. }) = derivative else { continue };
                let (weight, slopes) = (det * (1.0 - damping), &mut self.slopes[k]);
                for c in 0..D {
                    slopes.q[c] = by_f * self.f_gradient[c][k] * weight * theta;
                    slopes.h[c] = scaled(by_h[c], weight);
                    slopes.h[c][c] -= det;
                }
            }
        });
        let integrals = self.reference.test.apply(&self.integrand, &mut self.integrals);
        for (w, &integrals) in integrals.iter().enumerate() {
            [self.residual[w], self.by_lambda[w]] = integrals;
        }
    }

    /// ⟨q̂·n, μ⟩, or the boundary condition.
    fn evaluate_faces(&mut self, batch: &Batch, equation: &dyn Equation<D>, u_hat: &[Lanes]) {
        let Reference { trace: [trace, _], face_weights, .. } = self.reference;
        let (residual, q_on_faces) = (&mut self.residual[self.q.len()..], &mut self.face_vectors);
        vectorized!({
            for (k, face) in self.metrics.faces.iter().enumerate() {
                let (q, weight) = (trace.row(k, &self.q), Lanes::splat(face_weights[k]));
                let (by_q, by_jump) = (scaled(face.normal, weight), face.tau * face.ds * weight);
                residual[k] = plus_dot(by_jump * self.jump[k], &by_q, &q);
                self.face_slopes[k] = FaceSlope { by_q, by_jump, by_trace: Lanes::ZERO };
                q_on_faces[k] = q;
            }
        });
        let block = self.reference.block();
        for &(lane, face, side) in &batch.boundary {
            let points = face * block..(face + 1) * block;
            let at: Vec<_> =
                points.clone().map(|k| self.metrics.face_position(batch, k, lane)).collect();
            let condition =
                |(k, &x): (usize, _)| equation.condition(side, x, q_on_faces[k].map(|q| q[lane]));
            let mut conditions: Vec<_> = points.clone().zip(&at).map(condition).collect();
            if let (Some(projection), Some(Condition::Value(_))) =
                (&self.reference.face.projection, conditions[0])
            {
                let value = |x| match equation.condition(side, x, [0.0; D]) {
                    Some(Condition::Value(g)) => g,
                    _ => unreachable!("a face has one kind of condition"),
                };
                conditions = projection.of(&at, value).map(|g| Some(Condition::Value(g))).collect();
            }
            for (k, condition) in points.zip(conditions) {
                let slope = &mut self.face_slopes[k];
                match condition {
                    Some(Condition::Value(g)) => {
                        residual[k][lane] = u_hat[k][lane] - g;
                        (0..D).for_each(|d| slope.by_q[d][lane] = 0.0);
                        (slope.by_jump[lane], slope.by_trace[lane]) = (0.0, 1.0);
                    }
                    Some(Condition::Wall { g, gradient }) => {
                        let weight = self.metrics.faces[k].ds[lane] * face_weights[k];
                        residual[k][lane] = weight * g + slope.by_jump[lane] * self.jump[k][lane];
                        (0..D).for_each(|d| slope.by_q[d][lane] = weight * gradient[d]);
                    }
                    None => {}
                }
            }
        }
        test_exactly(self.reference, &self.face_slopes, residual);
    }
}

/// Where the face's rule is too weak, replaces its weights by the mass matrix in the faces' `rows`.
/// That changes no solution, and keeps K symmetric.
pub fn test_exactly<const D: usize>(
    reference: &Reference<D>,
    slopes: &[FaceSlope<D>],
    rows: &mut [Lanes],
) {
    let Some(mass) = &reference.face.mass else { return };
    let (block, width) = (reference.block(), rows.len() / slopes.len());
    let mut values: Vec<Lanes> = zeros(block);
    vectorized!({
        for (face, rows) in rows.chunks_exact_mut(block * width).enumerate() {
            let is_given = slopes[face * block].by_trace;
            for column in 0..width {
                for k in 0..block {
                    values[k] = rows[k * width + column] / reference.face.weights[k];
                }
                for k in 0..block {
                    let (entry, mut sum) = (&mut rows[k * width + column], Lanes::ZERO);
                    for (&value, &mass) in values.iter().zip(mass.col_as_slice(k)) {
                        sum = sum.plus(value, Lanes::splat(mass));
                        one_at_a_time();
                    }
                    *entry = Lanes::from_fn(|l| if is_given[l] > 0.0 { entry[l] } else { sum[l] });
                }
            }
        }
    })
}
