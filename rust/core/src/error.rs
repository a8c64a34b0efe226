//! What can go wrong, with the facts that a caller needs to name the cause.

use std::fmt;

/// Indices count from zero. A single regression is equation 0.
#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// These columns of an equation are linearly dependent.
    Collinear { equation: usize, columns: Vec<usize> },
    /// The residuals of these equations are linearly dependent.
    SingularCovariance { equations: Vec<usize> },
    /// An equation leaves no residual.
    ExactFit { equation: usize },
    /// A cause that belongs to one family, with the rows, columns or equations at fault.
    Model { cause: &'static str, indices: Vec<usize> },
    /// An iteration reached its limit.
    NoConvergence { iterations: usize },
    /// An argument has the wrong shape or value.
    Invalid(String),
    /// The caller asked to stop.
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Fails with [`Error::Invalid`] unless `holds`.
    pub fn require(holds: bool, message: &str) -> Result<()> {
        if holds { Ok(()) } else { Err(Self::Invalid(message.into())) }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Collinear { equation, columns } => {
                write!(f, "columns {columns:?} of equation {equation} are collinear")
            }
            Self::SingularCovariance { equations } => {
                write!(f, "the residuals of equations {equations:?} are linearly dependent")
            }
            Self::ExactFit { equation } => write!(f, "equation {equation} fits exactly"),
            Self::Model { cause, indices } => write!(f, "{cause} at {indices:?}"),
            Self::NoConvergence { iterations } => {
                write!(f, "no convergence in {iterations} iterations")
            }
            Self::Invalid(message) => f.write_str(message),
            Self::Interrupted => f.write_str("interrupted"),
        }
    }
}

impl std::error::Error for Error {}
