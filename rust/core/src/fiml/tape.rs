//! A graph's nodes as straight-line code for any lane type.

use super::graph::{ENDOGENOUS, EXOGENOUS, Graph, Id, LAGS, Node};
use crate::simd::{Lane, exp, ln};

/// One period's data.
#[derive(Clone, Copy)]
pub(super) struct Row<'a, L> {
    pub endogenous: &'a [L],
    pub lags: &'a [L],
    pub exogenous: &'a [f64],
}

/// Step `i` writes register `i`. The steps that need no data come first and run once.
#[derive(Clone, Debug)]
pub(super) struct Tape {
    steps: Vec<Node>,
    first_with_data: usize,
    /// The register of each root.
    pub outputs: Vec<usize>,
}

impl Tape {
    pub fn new(graph: &Graph, roots: &[Id]) -> Self {
        let (with_data, mut order): (Vec<Id>, Vec<Id>) = graph
            .needed(roots)
            .into_iter()
            .partition(|&id| graph.uses(id, ENDOGENOUS | LAGS | EXOGENOUS));
        let first_with_data = order.len();
        order.extend(with_data);
        let mut registers = vec![0; graph.nodes.len()];
        for (register, &id) in order.iter().enumerate() {
            registers[id] = register;
        }
        Self {
            steps: order.iter().map(|&id| graph.nodes[id].renumbered(&registers)).collect(),
            first_with_data,
            outputs: roots.iter().map(|&root| registers[root]).collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// Runs the steps that depend on the coefficients alone.
    #[inline(always)]
    pub fn set<L: Lane>(&self, registers: &mut [L], coef: &[L]) {
        let row = Row { endogenous: &[], lags: &[], exogenous: &[] };
        execute(&self.steps[..self.first_with_data], 0, registers, coef, row);
    }

    /// Runs the other steps, after [`Tape::set`].
    #[inline(always)]
    pub fn run<L: Lane>(&self, registers: &mut [L], row: Row<'_, L>) {
        execute(&self.steps[self.first_with_data..], self.first_with_data, registers, &[], row);
    }

    /// The roots' values, when they need no data.
    pub fn values(&self, coef: &[f64]) -> Vec<f64> {
        let mut registers = vec![0.0; self.len()];
        self.set(&mut registers, coef);
        self.outputs.iter().map(|&register| registers[register]).collect()
    }
}

#[inline(always)]
fn execute<L: Lane>(steps: &[Node], first: usize, values: &mut [L], coef: &[L], row: Row<'_, L>) {
    outlined!({
        for (i, step) in steps.iter().enumerate() {
            values[first + i] = match *step {
                Node::Number(bits) => L::splat_bits(bits),
                Node::Coefficient(k) => coef[k],
                Node::Endogenous(g) => row.endogenous[g],
                Node::Lag(j) => row.lags[j],
                Node::Exogenous(j) => L::splat(row.exogenous[j]),
                Node::Add(a, b) => values[a] + values[b],
                Node::Sub(a, b) => values[a] - values[b],
                Node::Mul(a, b) => values[a] * values[b],
                Node::Div(a, b) => values[a] / values[b],
                Node::Ln(a) => ln(values[a]),
                Node::Exp(a) => exp(values[a]),
            };
        }
    })
}
