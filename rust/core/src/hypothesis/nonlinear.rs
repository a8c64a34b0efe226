//! The point nearest to an estimate at which g(b) = 0, and how much the surface curves there.
//!
//! With b = estimate + L z and L L' the covariance, |z|^2 at that point is the minimum-distance
//! statistic (Newey and West, 1987). It is Wald's for the plane that touches the surface there, so
//! any test of a linear hypothesis can take that plane.

use ndarray::ArrayView2;

use crate::engine::Draws;
use crate::linalg::{cholesky, dot, gram, poll_after, solve_lower, solve_upper};

const ITERATIONS: usize = 200;
/// Antithetic pairs of draws behind the stretch.
const PAIRS: u32 = 64;

pub struct Surface<'a, G> {
    /// Gives the values of g, and then each one's gradient.
    pub functions: G,
    pub restrictions: usize,
    pub estimate: &'a [f64],
    /// L, with a row for each coefficient.
    pub root: ArrayView2<'a, f64>,
}

pub struct Nearest {
    pub coef: Vec<f64>,
    /// In standard errors.
    pub distance: f64,
    /// The root mean square distance from the surface of normal draws around the point, over that
    /// from the plane: the root of a simulated Bartlett factor.
    pub stretch: f64,
}

/// The values of g at a point, its gradients by z, and the factor of their inner products.
struct Local {
    values: Vec<f64>,
    slopes: Vec<f64>,
    factor: Vec<f64>,
}

impl Local {
    /// The shortest step that changes the linearised g by `change`.
    fn step(&self, mut change: Vec<f64>) -> Vec<f64> {
        solve_lower(&self.factor, &mut change);
        solve_upper(&self.factor, &mut change);
        let width = self.slopes.len() / change.len();
        let rows = self.slopes.chunks(width).zip(&change);
        rows.fold(vec![0.0; width], |sum, (row, &weight)| moved(&sum, row, weight))
    }

    /// The part of a direction that is normal to the surface.
    fn normal(&self, direction: &[f64]) -> Vec<f64> {
        self.step(self.slopes.chunks(direction.len()).map(|row| dot(row, direction)).collect())
    }
}

impl<G: Fn(&[f64]) -> Vec<f64>> Surface<'_, G> {
    /// None where no coefficients were found to satisfy the restrictions.
    pub fn nearest(&self, seed: u64) -> Option<Nearest> {
        let centre = vec![0.0; self.root.ncols()];
        // A surface may have several sheets, so the search also starts out along each axis.
        let along = |j: usize, reach: f64| {
            (0..centre.len()).map(|k| if k == j { reach } else { 0.0 }).collect::<Vec<_>>()
        };
        let axes = (0..centre.len()).flat_map(|j| [along(j, -3.0), along(j, 3.0)]);
        let z = self.closest(&centre, axes.chain([centre.clone()]), 1e-8)?;
        let (coef, distance) = (self.coef(&z), length(&z));
        let stretch = if z.len() > self.restrictions { self.stretch(&z, seed) } else { 1.0 };
        Some(Nearest { coef, distance, stretch })
    }

    fn stretch(&self, z: &[f64], seed: u64) -> f64 {
        let (plane, mut shock) = (self.local(z), vec![0.0; z.len()]);
        let (mut curved, mut flat) = (0.0, 0.0);
        for pair in 0..PAIRS {
            Draws::new(seed, 0, f64::from(pair)).normals(&mut shock);
            for sign in [-1.0, 1.0] {
                let drawn = moved(z, &shock, sign);
                let found = self.closest(&drawn, [drawn.clone(), z.to_vec()], 1e-3);
                curved += length(&moved(found.as_deref().unwrap_or(z), &drawn, -1.0)).powi(2);
                flat += length(&plane.normal(&shock)).powi(2);
            }
        }
        (curved / flat).sqrt()
    }

    fn closest(
        &self,
        centre: &[f64],
        starts: impl IntoIterator<Item = Vec<f64>>,
        tolerance: f64,
    ) -> Option<Vec<f64>> {
        let distance = |z: &Vec<f64>| length(&moved(z, centre, -1.0));
        let found = starts.into_iter().filter_map(|start| self.reach(start));
        found
            .map(|z| self.slide(z, centre, tolerance))
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    /// Along the surface towards `centre`, by projected gradients with Armijo's rule.
    fn slide(&self, mut z: Vec<f64>, centre: &[f64], tolerance: f64) -> Vec<f64> {
        for _ in 0..ITERATIONS {
            let gap = moved(centre, &z, -1.0);
            let tangent = moved(&gap, &self.local(&z).normal(&gap), -1.0);
            let (square, gain) = (dot(&gap, &gap), dot(&tangent, &tangent));
            if gain.is_nan() || gain <= tolerance * tolerance * square {
                break;
            }
            let better = halvings().take(12).find_map(|share| {
                let next = self.reach(moved(&z, &tangent, share))?;
                let gap = moved(centre, &next, -1.0);
                (dot(&gap, &gap) < square - share * gain / 2.0).then_some(next)
            });
            match better {
                Some(next) => z = next,
                None => break,
            }
        }
        z
    }

    /// Onto the surface, by damped Newton steps.
    fn reach(&self, mut z: Vec<f64>) -> Option<Vec<f64>> {
        for _ in 0..ITERATIONS {
            let here = self.local(&z);
            let step = here.step(here.values.clone());
            let (size, unit) = (length(&step), 1.0 + length(&z));
            if size <= 1e-12 * unit || here.values.iter().all(|&value| value == 0.0) {
                return Some(z);
            } else if !size.is_finite() {
                return None;
            }
            let miss = |point: &[f64]| {
                let found = (self.functions)(&self.coef(point));
                let is_defined = found.iter().all(|value| value.is_finite());
                let values = found[..self.restrictions].to_vec();
                if is_defined { length(&here.step(values)) } else { f64::NAN }
            };
            let shares = halvings().take_while(|share| share * size > 1e-16 * unit);
            match shares.map(|share| moved(&z, &step, -share)).find(|next| miss(next) < size) {
                Some(next) => z = next,
                None if miss(&moved(&z, &step, -1e-6 / size)).is_nan() => {
                    let inside = self.local(&moved(&z, &step, 1e-6 / size));
                    return self.is_met_at_edge(&here.values, &inside.values).then_some(z);
                }
                None => return (size <= 1e-6 * unit).then_some(z),
            }
        }
        None
    }

    /// At the edge of its domain a logarithm takes values that rounding hides, and a root does not.
    fn is_met_at_edge(&self, at_edge: &[f64], inside: &[f64]) -> bool {
        let usual = self.local(&vec![0.0; self.root.ncols()]);
        let size = |values: Vec<f64>| length(&usual.step(values));
        size(at_edge.to_vec()) < 1e-6 || size(moved(at_edge, inside, -1.0)) > 1e-2
    }

    fn coef(&self, z: &[f64]) -> Vec<f64> {
        let shifts = self.root.rows().into_iter().map(|row| row.dot(&ndarray::aview1(z)));
        shifts.zip(self.estimate).map(|(shift, value)| value + shift).collect()
    }

    fn local(&self, z: &[f64]) -> Local {
        let (m, mut values) = (self.restrictions, (self.functions)(&self.coef(z)));
        poll_after(100 * m * self.root.len());
        let (gradients, mut slopes) = (values.split_off(m), Vec::with_capacity(m * z.len()));
        for gradient in gradients.chunks(self.estimate.len()).map(ndarray::aview1) {
            slopes.extend(self.root.columns().into_iter().map(|column| column.dot(&gradient)));
        }
        let mut factor = vec![0.0; m * m];
        gram(&mut factor, &slopes, m, z.len());
        cholesky(&mut factor, m);
        Local { values, slopes, factor }
    }
}

fn moved(from: &[f64], direction: &[f64], share: f64) -> Vec<f64> {
    from.iter().zip(direction).map(|(start, step)| start + share * step).collect()
}

fn length(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

fn halvings() -> impl Iterator<Item = f64> {
    std::iter::successors(Some(1.0), |share| Some(share / 2.0))
}
