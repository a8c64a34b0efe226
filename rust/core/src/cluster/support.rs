//! How well the clusters support a hypothesis: degrees of freedom, shares and blind clusters.
//!
//! With `z(P) = tr(P^2) + tr(P)^2`, `T_g = v_g'v_g` and `b_g = B_g'(I - H_g)^(-1/2) v_g`,
//!
//! ```text
//! eta = m (m + 1) / (sum_g z(T_g) + 2 sum_(h<g) z(b_g'b_h)).
//! ```
//!
//! This is Bell and McCaffrey's (2002) figure for m = 1, and Pustejovsky and Tipton's (2018) beyond.

use ndarray::{Array2, ArrayView2, Axis, concatenate, s};

use super::clustering::Clustering;
use super::sandwich::Sandwich;
use super::sparse::times;
use crate::Result;
use crate::engine::Run;
use crate::hypothesis::Hypothesis;

/// A cluster is blind once this share of an estimate's variance leaves no trace in its residuals.
const BLIND: f64 = 1e-10;
/// Past this many multiply-adds, or numbers held, a lower bound replaces the degrees of freedom.
const EXACT_WORK: f64 = 4e9;
const EXACT_NUMBERS: usize = 10_000_000;
/// How many hypotheses share a pass over the clusters.
const BATCH: usize = 32;

#[derive(Clone, Debug, Default)]
pub struct Support {
    pub df: f64,
    /// Whether `df` is only a lower bound.
    pub is_bound: bool,
    /// The estimated variance's mean under equal variances, relative to the truth, for CR0 and CR1.
    /// It is 1 for CR2, which is unbiased, and for CR3, which is meant to err upward.
    pub mean: f64,
    /// The largest share of the information, with its way and its cluster.
    pub largest: (f64, usize, usize),
    /// Likewise for the largest share that is blind, if any is.
    pub blind: Option<(f64, usize, usize)>,
}

impl Support {
    /// Notes a cluster's share of the information, and the part of that which is blind.
    pub(super) fn meet(&mut self, share: f64, unseen: f64, way: usize, cluster: usize) {
        if share > self.largest.0 * (1.0 + 1e-9) {
            self.largest = (share, way, cluster);
        }
        if unseen > self.blind.map_or(BLIND, |most| most.0) {
            self.blind = Some((unseen, way, cluster));
        }
    }
}

impl Sandwich {
    /// With two ways, each figure is the less favourable of theirs.
    pub fn supports(&self, hypotheses: &[Hypothesis], run: &Run<'_>) -> Result<Vec<Support>> {
        self.supports_within(EXACT_WORK, hypotheses, run)
    }

    /// The same with a lower bound for `df`, which costs far less.
    pub fn bounds(&self, hypotheses: &[Hypothesis], run: &Run<'_>) -> Result<Vec<Support>> {
        self.supports_within(0.0, hypotheses, run)
    }

    fn supports_within(
        &self,
        work: f64,
        hypotheses: &[Hypothesis],
        run: &Run<'_>,
    ) -> Result<Vec<Support>> {
        if let Some(leverages) = &self.leverages {
            let bias = (self.nu() == 0.0).then_some(self.ways[0].1);
            let of = |h: &Hypothesis| run.check().map(|()| leverages.support(h, bias, work));
            return hypotheses.iter().map(of).collect();
        }
        let mut all = Vec::new();
        for batch in hypotheses.chunks(BATCH) {
            let mut found = self.supports_in(0, work, batch, run)?;
            if self.ways.len() > 1 {
                for (own, other) in found.iter_mut().zip(self.supports_in(1, work, batch, run)?) {
                    (own.df, own.mean) = (own.df.min(other.df), own.mean.min(other.mean));
                    own.is_bound |= other.is_bound;
                    own.blind = own.blind.or(other.blind);
                    own.largest =
                        if other.largest.0 > own.largest.0 { other.largest } else { own.largest };
                }
            }
            all.extend(found);
        }
        Ok(all)
    }

    fn supports_in(
        &self,
        index: usize,
        work: f64,
        hypotheses: &[Hypothesis],
        run: &Run<'_>,
    ) -> Result<Vec<Support>> {
        let ((way, factor), is_biased) = (&self.ways[index], self.nu() == 0.0);
        let rows: Vec<_> = hypotheses.iter().map(|hypothesis| hypothesis.rows.view()).collect();
        let rows = concatenate(Axis(0), &rows).expect("the hypotheses share a design");
        let start =
            |h: &Hypothesis| (Support::default(), 0.0, Pairs::new(way, h.restrictions(), work));
        let mut sums: Vec<_> = hypotheses.iter().map(start).collect();
        way.each(run, |g, block| {
            let v = block.directions(rows.view());
            let (a, blind) = block.power(v.view(), 0.5)?;
            let (b, fitted) =
                (block.coordinates(a.view()), is_biased.then(|| block.coordinates(v.view())));
            let mut first = 0;
            for ((support, total, pairs), hypothesis) in sums.iter_mut().zip(hypotheses) {
                let m = hypothesis.restrictions();
                let own = first..first + m;
                first += m;
                let (mut trace, mut inflated) = (0.0, 0.0);
                for s in own.clone() {
                    for t in own.clone() {
                        let entry = v.row(s).dot(&v.row(t));
                        let other = if pairs.is_some() { entry } else { a.row(s).dot(&a.row(t)) };
                        *total += entry * other;
                        if s == t {
                            (trace, inflated) = (trace + entry, inflated + other);
                        }
                    }
                }
                // Without the pairs, a_g'a_g in place of one T_g bounds the whole sum, as I - H <= I.
                *total += trace * inflated;
                if let Some(pairs) = pairs {
                    pairs.add(&block.columns, b.slice(s![own.clone(), ..]));
                }
                if let Some(fitted) = &fitted {
                    support.mean +=
                        trace - own.clone().map(|s| fitted.row(s).dot(&fitted.row(s))).sum::<f64>();
                }
                let (share, unseen) = (trace / m as f64, blind[own].iter().sum::<f64>() / m as f64);
                support.meet(share, unseen, index, g);
            }
            Ok(())
        })?;
        let finish =
            |((support, total, pairs), h): ((Support, f64, Option<Pairs>), &Hypothesis)| {
                let m = h.restrictions() as f64;
                Support {
                    is_bound: pairs.is_none(),
                    df: m * (m + 1.0) / (total + 2.0 * pairs.map_or(0.0, Pairs::finish)),
                    mean: if is_biased { support.mean * factor / m } else { 1.0 },
                    ..support
                }
            };
        Ok(sums.into_iter().zip(hypotheses).map(finish).collect())
    }
}

/// `sum_(h<g) z(b_g'b_h)`, directly within a run of clusters and by running sums between runs. The
/// sum over all pairs less its diagonal would cancel where a cluster's leverage is near one.
struct Pairs {
    m: usize,
    dimension: usize,
    run_length: usize,
    /// The current run's b_g, one after another.
    held: Vec<f64>,
    /// The earlier runs' sum of `vec(b_g) vec(b_g)'`, unless one run takes all clusters.
    earlier: Option<Array2<f64>>,
    total: f64,
}

impl Pairs {
    fn new(way: &Clustering, m: usize, most_work: f64) -> Option<Self> {
        let (count, dimension) = (way.count(), way.dimension);
        let (is_direct, width) = (count <= dimension.max(64), m * dimension);
        let work = (count * m * width) as f64 * count.min(dimension) as f64;
        let numbers = if is_direct { count * m * dimension.max(count * m) } else { width * width };
        (work <= most_work && numbers <= EXACT_NUMBERS).then(|| Self {
            m,
            dimension,
            run_length: if is_direct { usize::MAX } else { dimension.clamp(32, 256) },
            held: vec![],
            earlier: (!is_direct).then(|| Array2::zeros((width, width))),
            total: 0.0,
        })
    }

    fn add(&mut self, columns: &[u32], b: ArrayView2<'_, f64>) {
        for row in b.rows() {
            let start = self.held.len();
            self.held.resize(start + self.dimension, 0.0);
            columns.iter().zip(row).for_each(|(&j, &value)| self.held[start + j as usize] = value);
        }
        if self.held.len() / (self.m * self.dimension) == self.run_length {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let (m, k) = (self.m, self.dimension);
        let count = self.held.len() / (m * k);
        let shaped = |shape: (usize, usize)| {
            ArrayView2::from_shape(shape, &self.held).expect("the length fits")
        };
        let products = times(shaped((count * m, k)), shaped((count * m, k)).t());
        for g in 0..count {
            for h in 0..g {
                let (at, mut trace) = (|s: usize, t: usize| products[[g * m + s, h * m + t]], 0.0);
                for s in 0..m {
                    trace += at(s, s);
                    self.total += (0..m).map(|t| at(s, t) * at(t, s)).sum::<f64>();
                }
                self.total += trace * trace;
            }
        }
        if let Some(earlier) = &mut self.earlier {
            let own = times(shaped((count, m * k)).t(), shaped((count, m * k)));
            for (s, t, i) in (0..m * m * k).map(|at| (at / (m * k), at / k % m, at % k)) {
                let row =
                    |first: usize, second: usize| s![first * k + i, second * k..(second + 1) * k];
                let before = earlier.slice(row(s, t));
                self.total += before.dot(&own.slice(row(s, t))) + before.dot(&own.slice(row(t, s)));
            }
            *earlier += &own;
        }
        self.held.clear();
    }

    fn finish(mut self) -> f64 {
        if !self.held.is_empty() {
            self.flush();
        }
        self.total
    }
}
