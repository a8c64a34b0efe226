//! A complete system with its data, after its identities are substituted out.

use std::f64::consts::TAU;
use std::sync::OnceLock;

use ndarray::Array2;

use super::graph::{COEFFICIENTS, ENDOGENOUS, EXOGENOUS, Graph, Id, LAGS, Node, ONE, ZERO};
use super::moments::Instruments;
use super::tape::{Row, Tape};
use crate::linalg::poll_in_loop;
use crate::resample::Layout;
use crate::simd::Lane;
use crate::{Error, Result};

/// A lagged endogenous variable.
#[derive(Clone, Debug)]
pub struct Lag {
    pub variable: usize,
    /// For each period, the earlier one that supplies it, or `None` to use the data's value.
    pub sources: Vec<Option<usize>>,
}

/// One row per period.
#[derive(Clone, Debug)]
pub struct Data {
    /// The endogenous variables, then their lags.
    pub path: Array2<f64>,
    pub exogenous: Array2<f64>,
    pub lags: Vec<Lag>,
}

#[derive(Clone, Debug)]
pub struct System {
    pub(super) graph: Graph,
    pub(super) periods: usize,
    /// The number of stochastic equations.
    pub(super) equations: usize,
    pub(super) coefficients: usize,
    pub(super) variables: usize,
    pub(super) observed: Vec<f64>,
    exogenous: Vec<f64>,
    exogenous_width: usize,
    pub(super) lags: Vec<Lag>,
    /// The errors, then the identities that could not be substituted out.
    pub(super) residuals: Vec<Id>,
    /// The endogenous variables that remain, one for each residual.
    pub(super) unknowns: Vec<usize>,
    /// The residuals, then the Jacobian's entries.
    pub(super) tape: Tape,
    /// The (row, column) of each of those entries.
    pub(super) entries: Vec<(usize, usize)>,
    /// The variables that identities define, and their values.
    pub(super) defined: (Vec<usize>, Tape),
    /// `ln |det|` of the substituted identities' part of the Jacobian.
    pub(super) log_scale: f64,
    /// Every predetermined variable; they may be linearly dependent.
    pub(super) instruments: Vec<Id>,
    independent_instruments: OnceLock<Instruments>,
    pub(super) constant_jacobian: bool,
    pub(super) linear_in_coefficients: bool,
}

impl System {
    /// `errors` are the nodes of the stochastic equations' errors. `identities` are nodes that
    /// equal zero.
    pub fn new(
        mut graph: Graph,
        errors: &[Id],
        identities: &[Id],
        coefficients: usize,
        data: Data,
    ) -> Result<Self> {
        let (equations, variables) = (errors.len(), errors.len() + identities.len());
        let mut residuals = [errors, identities].concat();
        validate(&graph, &residuals, equations, coefficients, &data)?;
        let terms: Vec<Id> =
            (0..coefficients).flat_map(|k| graph.along(errors, |j| f64::from(j == k))).collect();
        let linear_in_coefficients = terms.iter().all(|&id| !graph.uses(id, COEFFICIENTS));
        let zero = |leaf| matches!(leaf, Node::Coefficient(_)).then_some(ZERO);
        let left_sides = graph.substitute(&residuals, zero);
        let instruments = predetermined(&graph, &terms, left_sides);

        let (mut unknowns, mut defined): (Vec<usize>, _) = ((0..variables).collect(), Vec::new());
        let (mut log_scale, mut row) = (0.0, equations);
        for identity in 0..identities.len() {
            if graph.jacobian(&residuals[row..=row], &unknowns).is_empty() {
                return Err(Error::RedundantIdentity { identity });
            }
            let Some((variable, slope)) = solvable(&mut graph, residuals[row], &unknowns) else {
                row += 1;
                continue;
            };
            let is_variable = |leaf| leaf == Node::Endogenous(variable);
            let rest = [residuals.remove(row)];
            let rest = graph.substitute(&rest, |leaf| is_variable(leaf).then_some(ZERO))[0];
            let value = match graph.nodes[rest] {
                Node::Sub(ZERO, right_side) if slope == 1.0 => right_side,
                _ => {
                    let weight = graph.number(-1.0 / slope);
                    graph.push(Node::Mul(weight, rest))
                }
            };
            // The definitions ride behind the residuals, so that later ones reach them too.
            residuals = graph.substitute(&residuals, |leaf| is_variable(leaf).then_some(value));
            residuals.push(value);
            defined.push(variable);
            unknowns.retain(|&other| other != variable);
            log_scale += slope.abs().ln();
        }
        let definitions = residuals.split_off(unknowns.len());
        let jacobian = graph.jacobian(&residuals, &unknowns);
        let slopes: Vec<Id> = jacobian.iter().map(|entry| entry.2).collect();
        Ok(Self {
            periods: data.path.nrows(),
            equations,
            coefficients,
            variables,
            observed: data.path.iter().copied().collect(),
            exogenous: data.exogenous.iter().copied().collect(),
            exogenous_width: data.exogenous.ncols(),
            lags: data.lags,
            tape: Tape::new(&graph, &[&residuals[..], &slopes].concat()),
            entries: jacobian.iter().map(|entry| (entry.0, entry.1)).collect(),
            defined: (defined, Tape::new(&graph, &definitions)),
            constant_jacobian: slopes
                .iter()
                .all(|&id| !graph.uses(id, ENDOGENOUS | LAGS | EXOGENOUS)),
            residuals,
            unknowns,
            log_scale,
            instruments,
            independent_instruments: OnceLock::new(),
            linear_in_coefficients,
            graph,
        })
    }

    /// Linear in both the endogenous variables and the coefficients.
    pub fn is_linear(&self) -> bool {
        self.linear_in_coefficients
            && self.constant_jacobian
            && self.unknowns.len() == self.equations
    }

    pub(super) fn independent_instruments(&self) -> &Instruments {
        self.independent_instruments.get_or_init(|| Instruments::new(self))
    }

    pub(super) fn errors(&self) -> &[Id] {
        &self.residuals[..self.equations]
    }

    /// The numbers per period in a path.
    #[inline(always)]
    pub(super) fn width(&self) -> usize {
        self.variables + self.lags.len()
    }

    /// The part of the log-likelihood that no coefficient changes.
    #[inline(always)]
    pub(super) fn log_constant(&self) -> f64 {
        self.periods as f64 * (self.log_scale - self.equations as f64 * (1.0 + TAU.ln()) / 2.0)
    }

    #[inline(always)]
    pub(super) fn row<'a, L: Lane>(&'a self, path: &'a [L], t: usize) -> Row<'a, L> {
        self.row_from(&path[t * self.width()..], t)
    }

    /// Period `t` with other values of the endogenous variables and their lags.
    #[inline(always)]
    pub(super) fn row_from<'a, L: Lane>(&'a self, values: &'a [L], t: usize) -> Row<'a, L> {
        let (endogenous, lags) = values.split_at(self.variables);
        Row { endogenous, lags, exogenous: &self.exogenous[t * self.exogenous_width..] }
    }

    /// Writes `[J I]` from the registers of `self.tape`, with `width` numbers per row.
    #[inline(always)]
    pub(super) fn fill_jacobian<L: Lane>(&self, matrix: &mut [L], width: usize, registers: &[L]) {
        let order = self.unknowns.len();
        matrix[..order * width].fill(L::zero());
        for (&(i, g), &register) in self.entries.iter().zip(&self.tape.outputs[order..]) {
            matrix[i * width + g] = registers[register];
        }
        for i in 0..width - order {
            matrix[i * width + order + i] = L::splat(1.0);
        }
    }

    /// The nodes' values on the observed data, one row each.
    pub(super) fn evaluate(&self, graph: &Graph, nodes: &[Id], coef: &[f64]) -> Array2<f64> {
        self.run(&Tape::new(graph, nodes), nodes.len(), &self.observed, coef)
    }

    /// The first `count` outputs of a tape on these variables.
    pub(super) fn run(&self, tape: &Tape, count: usize, path: &[f64], coef: &[f64]) -> Array2<f64> {
        let mut values = Array2::zeros((count, self.periods));
        let mut registers = vec![0.0; tape.len()];
        tape.set(&mut registers, coef);
        for t in 0..self.periods {
            poll_in_loop(t, tape.len());
            tape.run(&mut registers, self.row(path, t));
            for (i, &register) in tape.outputs[..count].iter().enumerate() {
                values[[i, t]] = registers[register];
            }
        }
        values
    }

    /// The errors at these coefficients, one row per equation.
    pub fn residuals(&self, coef: &[f64]) -> Array2<f64> {
        self.residuals_on(&self.observed, coef)
    }

    pub(super) fn residuals_on(&self, path: &[f64], coef: &[f64]) -> Array2<f64> {
        self.run(&self.tape, self.equations, path, coef)
    }

    pub fn layout(&self) -> Layout<'static> {
        Layout::balanced(self.equations, self.periods)
    }

    pub(super) fn require_coefficients(&self, coef: &[f64]) -> Result<()> {
        Error::require(coef.len() == self.coefficients, "the number of coefficients is wrong")
    }
}

fn validate(
    graph: &Graph,
    roots: &[Id],
    equations: usize,
    count: usize,
    data: &Data,
) -> Result<()> {
    let (periods, variables) = (data.path.nrows(), roots.len());
    let is_earlier = |(t, source): (usize, &Option<usize>)| source.is_none_or(|s| s < t);
    let lag_fits = |lag: &Lag| {
        lag.variable < variables
            && lag.sources.len() == periods
            && lag.sources.iter().enumerate().all(is_earlier)
    };
    let leaf_fits = |node: &Node| match *node {
        Node::Coefficient(k) => k < count,
        Node::Endogenous(g) => g < variables,
        Node::Lag(j) => j < data.lags.len(),
        Node::Exogenous(j) => j < data.exogenous.ncols(),
        _ => true,
    };
    let fits = equations > 0
        && periods > 0
        && data.path.ncols() == variables + data.lags.len()
        && data.exogenous.nrows() == periods
        && data.lags.iter().all(lag_fits)
        && graph.nodes.iter().all(leaf_fits)
        && roots.iter().all(|&id| id < graph.nodes.len())
        && roots[equations..].iter().all(|&id| !graph.uses(id, COEFFICIENTS));
    Error::require(fits, "the equations do not fit the data")
}

/// The first variable of an identity that enters it with a constant slope, and that slope.
fn solvable(graph: &mut Graph, identity: Id, unknowns: &[usize]) -> Option<(usize, f64)> {
    let mut leftmost = identity;
    while let Some(operand) = graph.nodes[leftmost].operands().next() {
        leftmost = operand;
    }
    let mut candidates = unknowns.to_vec();
    candidates.sort_by_key(|&g| graph.nodes[leftmost] != Node::Endogenous(g));
    candidates.into_iter().find_map(|variable| {
        let slope = graph.by_variable(&[identity], variable)[0];
        graph.constant(slope).filter(|s| s.abs() > 1e-12).map(|slope| (variable, slope))
    })
}

/// Each predetermined regressor whole, and the predetermined summands of everything else.
fn predetermined(graph: &Graph, terms: &[Id], mut pending: Vec<Id>) -> Vec<Id> {
    let (mixed, mut found): (Vec<Id>, Vec<Id>) =
        terms.iter().partition(|&&id| graph.uses(id, ENDOGENOUS | COEFFICIENTS));
    pending.extend(mixed);
    let mut seen = vec![false; graph.nodes.len()];
    while let Some(id) = pending.pop() {
        if std::mem::replace(&mut seen[id], true) {
            continue;
        }
        match graph.nodes[id] {
            Node::Add(a, b) | Node::Sub(a, b) => pending.extend([a, b]),
            Node::Mul(a, b) | Node::Div(b, a) if graph.constant(a).is_some() => pending.push(b),
            Node::Mul(a, b) if graph.constant(b).is_some() => pending.push(a),
            node if graph.uses(id, ENDOGENOUS | COEFFICIENTS) => pending.extend(node.operands()),
            Node::Number(_) if id != ZERO => found.push(ONE),
            _ => found.push(id),
        }
    }
    found.retain(|&id| id != ZERO);
    found.sort_unstable();
    found.dedup();
    found
}
