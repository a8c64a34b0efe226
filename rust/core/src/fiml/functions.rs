//! Functions of the coefficients alone, with their derivatives.

use super::graph::{Graph, Id};
use super::tape::Tape;

pub struct Functions(Tape);

impl Functions {
    pub fn new(mut graph: Graph, roots: &[Id], coefficients: usize) -> Self {
        let slopes: Vec<_> =
            (0..coefficients).map(|j| graph.along(roots, |k| f64::from(k == j))).collect();
        let by_root = (0..roots.len()).flat_map(|i| slopes.iter().map(move |column| column[i]));
        Self(Tape::new(&graph, &roots.iter().copied().chain(by_root).collect::<Vec<_>>()))
    }

    /// The values, and then each function's gradient.
    pub fn at(&self, coef: &[f64]) -> Vec<f64> {
        self.0.values(coef)
    }
}
