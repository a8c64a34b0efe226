//! The regressors in orthonormal coordinates, with the moments that every sample shares.
//!
//! Equation i's mean is `Z_i' theta_i`, the rows of `Z_i` being orthonormal. Under restrictions,
//! `theta = origin + N' gamma` with orthonormal rows N; without them gamma is theta.

mod pairs;

use std::ops::Range;
use std::sync::OnceLock;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use crate::hypothesis::complement;
use crate::linalg::dense::{Basis, Times, flat};
use crate::linalg::{gram, tall};
use crate::simd::{Real, Rounded};
use crate::{Error, Result};
pub use pairs::Pairs;

/// The periods that go through all the steps of a pass together, so that they stay in the cache.
pub const BLOCK: usize = 512;

pub struct Design {
    pub equations: usize,
    pub periods: usize,
    /// The length of theta.
    pub size: usize,
    /// The length of gamma.
    pub free: usize,
    /// The user's columns in each equation.
    pub widths: Vec<usize>,
    /// Whether they are the same in all.
    pub is_shared: bool,
    offsets: Vec<usize>,
    /// The equation of each entry of theta.
    pub owner: Vec<usize>,
    /// All the `Z_i`, `size` by `periods`.
    pub z: Vec<f64>,
    rounded: Rounded,
    /// `Z Z'`.
    pub level: Vec<f64>,
    /// The sums of `z_x[t] z_y[t-1]`; empty without autocorrelation.
    pub lagged: Vec<f64>,
    pub first: Vec<f64>,
    pub last: Vec<f64>,
    /// The user's coefficients are `offset + to_coefficients * gamma`.
    pub to_coefficients: Array2<f64>,
    pub offset: Array1<f64>,
    pub restriction: Option<Restriction>,
    pairs: OnceLock<Option<Pairs>>,
}

pub struct Restriction {
    pub origin: Array1<f64>,
    /// N.
    pub directions: Array2<f64>,
    /// The entries of each row of N that are not zero.
    pub sparse: Vec<Vec<(usize, f64)>>,
    forbidden: OnceLock<Array2<f64>>,
}

impl Design {
    pub fn new(
        regressors: &[ArrayView2<'_, f64>],
        restrictions: Option<(ArrayView2<'_, f64>, ArrayView1<'_, f64>)>,
        serial: bool,
    ) -> Result<Self> {
        let periods = regressors.first().map_or(0, |x| x.nrows());
        let is_valid = |x: &ArrayView2<'_, f64>| x.nrows() == periods && x.ncols() > 0;
        Error::require(periods > 1 && regressors.iter().all(is_valid), "the shapes of X differ")?;
        let (mut bases, mut offsets) = (Vec::new(), vec![0]);
        let widths: Vec<usize> = regressors.iter().map(|x| x.ncols()).collect();
        let (mut z, mut owner) =
            (Vec::with_capacity(widths.iter().sum::<usize>() * periods), vec![]);
        for (i, &x) in regressors.iter().enumerate() {
            // Restrictions can identify what one equation alone does not.
            let mut basis =
                if restrictions.is_some() { Basis::of_columns(x) } else { tall::full_rank(x, i)? };
            if basis.rank() == 0 {
                return Err(Error::Collinear { equation: i, columns: vec![0] });
            }
            Error::require(basis.rank() < periods, "an equation has too few periods")?;
            let vectors = std::mem::take(&mut basis.vectors);
            z.extend_from_slice(vectors.as_slice().expect("the rows are contiguous"));
            owner.resize(owner.len() + basis.rank(), i);
            offsets.push(owner.len());
            bases.push(basis);
        }
        let size = owner.len();
        let mut level = vec![0.0; size * size];
        gram(&mut level, &z, size, periods);
        let mut lagged = Vec::new();
        if serial {
            let z = ArrayView2::from_shape((size, periods), &z).expect("the length fits");
            lagged = flat(z.slice(s![.., 1..]).times(&z.slice(s![.., ..-1]).t()).view());
        }
        let (to_coefficients, offset, restriction) = match restrictions {
            Some((matrix, values)) => restricted(&bases, &widths, matrix, values)?,
            None => {
                let inverses: Vec<_> = bases.iter().map(Basis::to_coefficients).collect();
                (block_diagonal(&inverses), Array1::zeros(size), None)
            }
        };
        let period = |t: usize| z[t..].iter().copied().step_by(periods).collect();
        Ok(Self {
            equations: regressors.len(),
            periods,
            size,
            free: to_coefficients.ncols(),
            widths,
            is_shared: regressors[1..].iter().all(|x| x == regressors[0]),
            offsets,
            owner,
            first: period(0),
            last: period(periods - 1),
            z,
            rounded: Rounded::default(),
            level,
            lagged,
            to_coefficients,
            offset,
            restriction,
            pairs: OnceLock::new(),
        })
    }

    pub fn pairs(&self) -> Option<&Pairs> {
        self.pairs.get_or_init(|| Pairs::new(self)).as_ref()
    }

    /// An equation's entries of theta.
    #[inline(always)]
    pub fn block(&self, equation: usize) -> Range<usize> {
        self.offsets[equation]..self.offsets[equation + 1]
    }

    /// An equation's entries of a series that has one equation after another.
    #[inline(always)]
    pub fn series(&self, equation: usize) -> Range<usize> {
        equation * self.periods..(equation + 1) * self.periods
    }

    /// `Z_i`.
    #[inline(always)]
    pub fn basis(&self, equation: usize) -> &[f64] {
        &self.z[self.offsets[equation] * self.periods..self.offsets[equation + 1] * self.periods]
    }

    /// The same for lanes.
    #[inline(always)]
    pub fn shared<L: Real>(&self, equation: usize) -> &[L::Number] {
        let block = self.block(equation);
        &L::shared(&self.z, &self.rounded)[block.start * self.periods..block.end * self.periods]
    }

    pub fn widest(&self) -> usize {
        self.offsets.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0)
    }

    /// Rows that act on gamma, as rows that act on theta.
    pub fn on_theta(&self, rows: Array2<f64>) -> Array2<f64> {
        match &self.restriction {
            Some(restriction) => rows.times(&restriction.directions),
            None => rows,
        }
    }
}

impl Restriction {
    /// `gamma = N theta`, or its first entries.
    #[inline(always)]
    pub fn reduce<L: Real>(&self, gamma: &mut [L], theta: &[L]) {
        for (entry, row) in gamma.iter_mut().zip(&self.sparse) {
            let mut sum = L::zero();
            for &(x, weight) in row {
                sum += theta[x] * weight;
            }
            *entry = sum;
        }
    }

    /// `theta = N' gamma`.
    #[inline(always)]
    pub fn expand<L: Real>(&self, theta: &mut [L], gamma: &[L]) {
        theta.fill(L::zero());
        for (&entry, row) in gamma.iter().zip(&self.sparse) {
            for &(x, weight) in row {
                theta[x] += entry * weight;
            }
        }
    }

    /// Orthonormal rows that span the directions in which theta may not move.
    pub fn forbidden(&self) -> &Array2<f64> {
        self.forbidden.get_or_init(|| complement(self.directions.view()))
    }
}

type Coordinates = (Array2<f64>, Array1<f64>, Option<Restriction>);

fn restricted(
    bases: &[Basis],
    widths: &[usize],
    matrix: ArrayView2<'_, f64>,
    values: ArrayView1<'_, f64>,
) -> Result<Coordinates> {
    let owners: Vec<usize> =
        widths.iter().enumerate().flat_map(|(i, &width)| std::iter::repeat_n(i, width)).collect();
    Error::require(matrix.dim() == (values.len(), owners.len()), "H and h do not fit the model")?;
    let solved = Basis::of_columns(matrix);
    let is_valid = solved.rank() == values.len() && solved.rank() < owners.len();
    Error::require(is_valid, "the restrictions must be independent and leave a coefficient free")?;
    let offset = solved.to_coefficients().dot(&solved.vectors.dot(&values));
    let mut null = solved.null_space();
    clear_rounding(&mut null, &solved);
    // Directions within one equation go first, so that they stay within it, whatever its units.
    let reach = |column: &usize| {
        let mut used = (0..owners.len()).filter(|&j| null[[j, *column]] != 0.0).map(|j| owners[j]);
        used.next().is_some_and(|first| used.any(|owner| owner != first))
    };
    let mut order: Vec<usize> = (0..null.ncols()).collect();
    order.sort_by_cached_key(reach);
    let null = null.select(Axis(1), &order);
    let coordinates: Vec<_> = bases.iter().map(|basis| basis.coordinates.clone()).collect();
    let to_theta = block_diagonal(&coordinates);
    let free = Basis::of_columns(to_theta.times(&null).view());
    if let Some(columns) = free.dependent_set() {
        let is_used = |j: &usize| columns.iter().any(|&column| null[[*j, column]] != 0.0);
        let indices = (0..owners.len()).filter(is_used).collect();
        return Err(Error::CollinearUnderRestrictions { coefficients: indices });
    }
    let nonzero = |row: ArrayView1<'_, f64>| {
        row.iter().copied().enumerate().filter(|&(_, weight)| weight != 0.0).collect()
    };
    let restriction = Restriction {
        origin: to_theta.dot(&offset),
        sparse: free.vectors.rows().into_iter().map(nonzero).collect(),
        directions: free.vectors.clone(),
        forbidden: OnceLock::new(),
    };
    Ok((null.times(&free.to_coefficients()), offset, Some(restriction)))
}

/// Zeroes the entries of a null space that are rounding noise, which units could later magnify.
fn clear_rounding(null: &mut Array2<f64>, solved: &Basis) {
    let lengths = solved.coordinates.map_axis(Axis(0), crate::linalg::dense::length);
    for mut column in null.columns_mut() {
        let largest =
            column.iter().zip(&lengths).fold(0.0, |top, (x, l)| f64::max(top, x.abs() * l));
        for &j in &solved.independent {
            if column[j].abs() * lengths[j] < 1e-12 * largest {
                column[j] = 0.0;
            }
        }
    }
}

pub fn block_diagonal(blocks: &[Array2<f64>]) -> Array2<f64> {
    let shape = blocks.iter().fold((0, 0), |(r, c), block| (r + block.nrows(), c + block.ncols()));
    let (mut whole, mut row, mut column) = (Array2::zeros(shape), 0, 0);
    for block in blocks {
        whole.slice_mut(s![row..row + block.nrows(), column..column + block.ncols()]).assign(block);
        (row, column) = (row + block.nrows(), column + block.ncols());
    }
    whole
}
