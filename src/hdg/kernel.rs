//! The HDG equations on a batch of cells.

use super::discretization::{Batch, Discretization};
use super::equation::{Condition, Equation, Unknown, s};
use super::metrics::{Metrics, Pair};
use super::reference::Reference;
use crate::element::{Lanes, vectorized};
use bytemuck::{cast_slice, cast_slice_mut};

/// q and H, with `H[c][d]` = ∂q_c/∂x_d, in the order q₀ q₁ H₀₀ H₀₁ H₁₀ H₁₁.
pub type Fields = [Lanes; 6];

/// A face point's equation is `by_q · q + by_jump (û - u) + by_trace û` plus a constant, to first
/// order.
#[derive(Clone, Copy, Default)]
pub struct FaceSlope {
    pub by_q: Pair,
    pub by_jump: Lanes,
    pub by_trace: Lanes,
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
pub struct Kernel<'a> {
    of: &'a Discretization<'a>,
    pub reference: &'a Reference,
    pub metrics: Metrics,
    /// û - u at the face points.
    jump: Vec<Lanes>,
    lifted_pairs: Vec<Pair>,
    lifted_triples: Vec<[Lanes; 3]>,
    pub q: Vec<Pair>,
    pub fields: Vec<Fields>,
    at_points: Vec<Fields>,
    position: [Vec<Lanes>; 2],
    f: Vec<Lanes>,
    f_gradient: [Vec<Lanes>; 2],
    integrand: Vec<Pair>,
    /// The derivatives of (s - tr H) det J by each of the fields, at the quadrature points.
    pub slopes: Vec<Fields>,
    pub face_slopes: Vec<FaceSlope>,
    /// The equations of the cell, then of its faces.
    pub residual: Vec<Lanes>,
    /// The derivative of the cell's equations by λ.
    pub by_lambda: Vec<Lanes>,
}

impl<'a> Kernel<'a> {
    pub fn new(of: &'a Discretization, reference: &'a Reference) -> Self {
        let ((n, m), points) = (reference.sizes(), reference.rule.points.len());
        fn zeros<T: Default + Clone>(count: usize) -> Vec<T> {
            vec![T::default(); count]
        }
        Self {
            of,
            reference,
            metrics: Metrics::new(reference, of.mesh.degree),
            jump: zeros(m),
            lifted_pairs: zeros(m),
            lifted_triples: zeros(m),
            q: zeros(n),
            fields: zeros(n),
            at_points: zeros(points),
            position: [zeros(points), zeros(points)],
            f: zeros(points),
            f_gradient: [zeros(points), zeros(points)],
            integrand: zeros(points),
            slopes: zeros(points),
            face_slopes: zeros(m),
            residual: zeros(n + m),
            by_lambda: zeros(n),
        }
    }

    pub fn load(&mut self, batch: &Batch) {
        self.metrics.load(self.of.mesh, batch);
    }

    /// (q, v) = (∇u, v) + ⟨û - u, v·n⟩
    pub fn find_q(&mut self, z: &[Lanes]) {
        let Reference { derivative: [derivative, _], trace: [trace, _], lift: [lift, _], .. } =
            self.reference;
        let (u, u_hat) = z.split_at(self.q.len());
        vectorized!({
            for (k, face) in self.metrics.faces.iter().enumerate() {
                self.jump[k] = u_hat[k] - trace.dot(k, u);
                self.lifted_pairs[k] =
                    [face.normal[0] * self.jump[k], face.normal[1] * self.jump[k]];
            }
            for (i, node) in self.metrics.nodes.iter().enumerate() {
                let slope = [derivative.dot(i, u), derivative.dot(u.len() + i, u)];
                let lifted = lift.row(i, &self.lifted_pairs);
                for d in 0..2 {
                    let broken = (node.inverse[0][d] * slope[0]).plus(node.inverse[1][d], slope[1]);
                    self.q[i][d] = broken.plus(node.inverse_det, lifted[d]);
                }
            }
        })
    }

    /// (H, G) = (∇q, G) + ⟨q̂ - q, G n⟩, with q̂ - q = τ (û - u) n. Follows [`Kernel::find_q`].
    pub fn find_h(&mut self) {
        let Reference { derivative: [derivative, _], lift: [lift, _], .. } = self.reference;
        vectorized!({
            for (k, face) in self.metrics.faces.iter().enumerate() {
                for entry in 0..3 {
                    self.lifted_triples[k][entry] = face.penalty[entry] * self.jump[k];
                }
            }
            for (i, node) in self.metrics.nodes.iter().enumerate() {
                let slope = [derivative.row(i, &self.q), derivative.row(self.q.len() + i, &self.q)];
                let lifted = lift.row(i, &self.lifted_triples);
                for c in 0..2 {
                    self.fields[i][c] = self.q[i][c];
                    for d in 0..2 {
                        let broken = (node.inverse[0][d] * slope[0][c])
                            .plus(node.inverse[1][d], slope[1][c]);
                        self.fields[i][2 + 2 * c + d] =
                            broken.plus(node.inverse_det, lifted[c + d]);
                    }
                }
            }
        })
    }

    /// Finds the residual of the loaded batch and, given a `derivative`, its slopes.
    pub fn evaluate(
        &mut self,
        batch: &Batch,
        equation: &dyn Equation,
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
        equation: &dyn Equation,
        lambda: f64,
        derivative: Option<Derivative>,
    ) {
        let displaced = self.of.unknown == Unknown::Displacement;
        let ([x, y], origin) = (&mut self.position, self.metrics.origin);
        vectorized!({
            self.reference.interpolate.apply(&self.fields, &mut self.at_points);
            for (k, fields) in self.at_points.iter_mut().enumerate() {
                let offset = self.metrics.points[k];
                (x[k], y[k]) = (origin[0] + offset[0], origin[1] + offset[1]);
                if displaced {
                    x[k] += fields[0];
                    y[k] += fields[1];
                    fields[2] = fields[2] + 1.0;
                    fields[5] = fields[5] + 1.0;
                }
            }
        });
        let follows_q = displaced && derivative.is_some_and(|it| it.damping < 1.0);
        let [along_x, along_y] = &mut self.f_gradient;
        let gradient = follows_q.then(|| [cast_slice_mut(along_x), cast_slice_mut(along_y)]);
        equation.source([cast_slice(x), cast_slice(y)], cast_slice_mut(&mut self.f), gradient);

        let (theta, curl) = (lambda.exp(), equation.takes_out_curl());
        vectorized!({
            for (k, fields) in self.at_points.iter().enumerate() {
                let (h, det) =
                    ([[fields[2], fields[3]], [fields[4], fields[5]]], self.metrics.det[k]);
                let f = self.f[k] * theta;
                let (s, by_h, mut by_f) = s(h, f, curl);
                let defect = s - h[0][0] - h[1][1];
                if derivative.is_some_and(|it| it.is_relative) {
                    by_f -= defect / f;
                }
                self.integrand[k] = [defect * det, by_f * f * det];
                let Some(Derivative { damping, .. }) = derivative else { continue };
                let weight = det * (1.0 - damping);
                for c in 0..2 {
                    self.slopes[k][c] = by_f * self.f_gradient[c][k] * weight * theta;
                    self.slopes[k][2 + 3 * c] = by_h[c][c] * weight - det;
                    self.slopes[k][3 + c] = by_h[c][1 - c] * weight;
                }
            }
            for w in 0..self.q.len() {
                [self.residual[w], self.by_lambda[w]] = self.reference.test.row(w, &self.integrand);
            }
        })
    }

    /// ⟨q̂·n, μ⟩, or the boundary condition.
    fn evaluate_faces(&mut self, batch: &Batch, equation: &dyn Equation, u_hat: &[Lanes]) {
        let Reference { trace: [trace, _], face_weights, degree, .. } = self.reference;
        let (residual, q_on_faces) = (&mut self.residual[self.q.len()..], &mut self.lifted_pairs);
        vectorized!({
            for (k, face) in self.metrics.faces.iter().enumerate() {
                let (q, weight) = (trace.row(k, &self.q), face_weights[k]);
                let by_q = [face.normal[0] * weight, face.normal[1] * weight];
                let by_jump = face.tau * face.ds * weight;
                residual[k] = (by_jump * self.jump[k]).plus(by_q[0], q[0]).plus(by_q[1], q[1]);
                self.face_slopes[k] = FaceSlope { by_q, by_jump, by_trace: Lanes::ZERO };
                q_on_faces[k] = q;
            }
        });
        for &(lane, face, side) in &batch.boundary {
            for k in face * (degree + 1)..(face + 1) * (degree + 1) {
                let x = self.metrics.face_position(batch, k, lane);
                let slope = &mut self.face_slopes[k];
                match equation.condition(side, x, q_on_faces[k].map(|q| q[lane])) {
                    Some(Condition::Value(g)) => {
                        residual[k][lane] = u_hat[k][lane] - g;
                        (slope.by_q[0][lane], slope.by_q[1][lane]) = (0.0, 0.0);
                        (slope.by_jump[lane], slope.by_trace[lane]) = (0.0, 1.0);
                    }
                    Some(Condition::Curve { g, gradient }) => {
                        let weight = self.metrics.faces[k].ds[lane] * face_weights[k];
                        residual[k][lane] = weight * g + slope.by_jump[lane] * self.jump[k][lane];
                        (0..2).for_each(|d| slope.by_q[d][lane] = weight * gradient[d]);
                    }
                    None => {}
                }
            }
        }
    }
}
