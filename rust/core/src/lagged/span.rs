//! Absorbed effects and an orthonormal basis of further columns, grown one column at a time.
//!
//! A vector keeps only the rows from its first entry to its last, so a unit's dummy costs that
//! unit's rows.

use std::sync::Arc;

use ndarray::ArrayView1;

use crate::cluster::Effects;
use crate::linalg::dense::length;
use crate::linalg::{dot, poll_after};
use crate::simd::Lane;
use crate::{Error, Result};

/// A column that keeps less than this share of its length is in the span of the earlier ones.
const DEPENDENT: f64 = 1e-12;
const ROUNDING: f64 = 1e-15;

#[derive(Clone)]
pub struct Span {
    rows: usize,
    effects: Option<Arc<Effects>>,
    /// Each with its first row.
    vectors: Vec<(usize, Vec<f64>)>,
    /// Each column's coordinates on the vectors up to its own.
    pub coordinates: Vec<Vec<f64>>,
}

impl Span {
    pub fn new(rows: usize, effects: Option<Effects>) -> Self {
        Self { rows, effects: effects.map(Arc::new), vectors: vec![], coordinates: vec![] }
    }

    pub fn width(&self) -> usize {
        self.vectors.len()
    }

    pub fn rank(&self) -> usize {
        self.width() + self.effects.as_ref().map_or(0, |effects| effects.rank())
    }

    /// The numbers in the vectors.
    pub fn cells(&self) -> usize {
        self.vectors.iter().map(|own| own.1.len()).sum()
    }

    pub fn push(&mut self, mut column: Vec<f64>) -> Result<()> {
        let size = length(ArrayView1::from(&column));
        column.iter_mut().for_each(|value| *value /= size);
        let mut coordinates = self.take_out(&mut column);
        let rest = ArrayView1::from(&column).dot(&ArrayView1::from(&column)).sqrt();
        if rest.is_nan() || rest < DEPENDENT {
            return Err(Error::IllConditioned);
        }
        let counts = |value: &f64| value.abs() > ROUNDING * rest;
        let first = column.iter().position(counts).unwrap_or(0);
        let last = column.iter().rposition(counts).unwrap_or(0);
        self.vectors.push((first, column[first..=last].iter().map(|value| value / rest).collect()));
        coordinates.push(rest);
        self.coordinates.push(coordinates.iter().map(|value| value * size).collect());
        Ok(())
    }

    /// Leaves the residual, and returns the coordinates. The second pass removes rounding.
    pub fn take_out(&self, values: &mut [f64]) -> Vec<f64> {
        poll_after(self.rows + self.cells());
        let (mut coordinates, mut spare) = (vec![0.0; self.width()], self.spare());
        for _ in 0..2 {
            let before = ArrayView1::from(&*values).dot(&ArrayView1::from(&*values));
            self.remove_effects(values, &mut spare);
            for ((first, vector), coordinate) in self.vectors.iter().zip(&mut coordinates) {
                let own = &mut values[*first..][..vector.len()];
                let found = ArrayView1::from(&*own).dot(&ArrayView1::from(vector));
                own.iter_mut().zip(vector).for_each(|(value, entry)| *value -= found * entry);
                *coordinate += found;
            }
            if ArrayView1::from(&*values).dot(&ArrayView1::from(&*values)) > 0.25 * before {
                break;
            }
        }
        coordinates
    }

    /// Turns weights on the columns' coefficients into weights on the coordinates.
    pub fn convert(&self, row: &mut [f64]) {
        for (j, own) in self.coordinates.iter().enumerate() {
            row[j] = (row[j] - dot(&row[..j], own)) / own[j];
        }
    }

    pub fn vector(&self, j: usize) -> Vec<f64> {
        let ((first, own), mut values) = (&self.vectors[j], vec![0.0; self.rows]);
        values[*first..][..own.len()].copy_from_slice(own);
        values
    }

    /// The series that has these coordinates on the first vectors.
    pub fn combined(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.rows];
        self.add(&mut values, coordinates, 1.0);
        values
    }

    /// Of the effects and the first `count` vectors.
    pub fn leverages(&self, count: usize) -> Vec<f64> {
        let mut found = self.effects.as_ref().map_or(vec![0.0; self.rows], |own| own.leverages());
        for (first, vector) in &self.vectors[..count] {
            found[*first..].iter_mut().zip(vector).for_each(|(sum, entry)| *sum += entry * entry);
        }
        found
    }

    pub fn spare<L: Lane>(&self) -> Vec<L> {
        L::zeros(self.effects.as_ref().map_or(0, |effects| effects.spare_length()))
    }

    #[inline(always)]
    fn remove_effects<L: Lane>(&self, values: &mut [L], spare: &mut [L]) {
        if let Some(effects) = &self.effects {
            effects.remove_lanes(values, spare);
        }
    }

    /// Takes out the effects, and finds the coordinates on the first vectors.
    #[inline(always)]
    pub fn project<L: Lane>(&self, values: &mut [L], coordinates: &mut [L], spare: &mut [L]) {
        outlined!({
            self.remove_effects(values, spare);
            for ((first, vector), coordinate) in self.vectors.iter().zip(coordinates) {
                *coordinate = dot::<L, f64>(&values[*first..], vector);
            }
        })
    }

    #[inline(always)]
    pub fn add<L: Lane>(&self, values: &mut [L], coordinates: &[L], sign: f64) {
        for ((first, vector), &coordinate) in self.vectors.iter().zip(coordinates) {
            let weight = coordinate * sign;
            for (value, &entry) in values[*first..].iter_mut().zip(vector) {
                *value += weight * entry;
            }
        }
    }
}
