//! Nodes of a graph as series over the periods of any sample.
//!
//! Most differ from the observed ones only by constant slopes on the unknowns, or not at all. Only
//! the others run a tape.

use ndarray::Array2;

use super::graph::{ENDOGENOUS, Graph, Id, LAGS};
use super::lanes::{add_multiple, spread};
use super::system::System;
use super::tape::Tape;
use crate::linalg::{poll_after, poll_in_loop};
use crate::simd::Lane;

#[derive(Clone, Debug)]
pub(super) struct Series {
    /// A row each.
    pub observed: Array2<f64>,
    /// In a linear system, each one's slopes, as (unknown, slope).
    pub slopes: Vec<Vec<(usize, f64)>>,
    /// Those that their slopes alone move, and those that the tape gives.
    shifted: Vec<usize>,
    taped: Vec<usize>,
    tape: Tape,
}

pub(super) struct SeriesWork<L> {
    /// A row each.
    pub values: Vec<L>,
    registers: Vec<L>,
    /// The unknowns less their observed values.
    shifts: Vec<L>,
}

impl Series {
    pub fn new(system: &System, graph: &mut Graph, nodes: &[Id], coef: &[f64]) -> Self {
        let mut slopes = vec![vec![]; nodes.len()];
        if system.is_linear() {
            let entries = graph.jacobian(nodes, &system.unknowns);
            let roots: Vec<Id> = entries.iter().map(|entry| entry.2).collect();
            for (&(j, g, _), slope) in entries.iter().zip(Tape::new(graph, &roots).values(coef)) {
                slopes[j].push((g, slope));
            }
        }
        let needing_tape = if system.is_linear() { LAGS } else { ENDOGENOUS | LAGS };
        let (taped, mut shifted): (Vec<usize>, Vec<usize>) =
            (0..nodes.len()).partition(|&j| graph.uses(nodes[j], needing_tape));
        shifted.retain(|&j| !slopes[j].is_empty());
        let tape = Tape::new(graph, &taped.iter().map(|&j| nodes[j]).collect::<Vec<_>>());
        Self { observed: system.evaluate(graph, nodes, coef), slopes, shifted, taped, tape }
    }

    /// `coef` is as for [`Series::new`].
    pub fn work<L: Lane>(&self, system: &System, coef: &[f64]) -> SeriesWork<L> {
        let (mut registers, mut lanes) = (L::zeros(self.tape.len()), L::zeros(coef.len()));
        spread(&mut lanes, coef);
        self.tape.set(&mut registers, &lanes);
        let mut values = L::zeros(self.observed.len());
        spread(&mut values, self.flat());
        let unknowns = if self.shifted.is_empty() { 0 } else { system.unknowns.len() };
        SeriesWork { values, registers, shifts: L::zeros(unknowns * system.periods) }
    }

    #[inline(always)]
    fn flat(&self) -> &[f64] {
        self.observed.as_slice().expect("the rows are contiguous")
    }

    #[inline(always)]
    pub fn load<L: Lane>(&self, system: &System, path: &[L], work: &mut SeriesWork<L>) {
        let periods = system.periods;
        for (shifts, &g) in work.shifts.chunks_exact_mut(periods).zip(&system.unknowns) {
            for (shift, place) in shifts.iter_mut().zip((g..).step_by(system.width())) {
                *shift = path[place] - system.observed[place];
            }
        }
        for &j in &self.shifted {
            poll_after(periods * self.slopes[j].len());
            let values = &mut work.values[j * periods..][..periods];
            spread(values, &self.flat()[j * periods..]);
            for &(g, slope) in &self.slopes[j] {
                add_multiple(values, &work.shifts[g * periods..], L::splat(slope));
            }
        }
        for t in 0..if self.taped.is_empty() { 0 } else { periods } {
            poll_in_loop(t, self.taped.len());
            self.tape.run(&mut work.registers, system.row(path, t));
            for (&j, &register) in self.taped.iter().zip(&self.tape.outputs) {
                work.values[j * periods + t] = work.registers[register];
            }
        }
    }
}
