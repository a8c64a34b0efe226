//! What can go wrong, with the facts that a caller needs to name the cause.

/// Indices count from zero. A single regression is equation 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("columns {columns:?} of equation {equation} are collinear")]
    Collinear { equation: usize, columns: Vec<usize> },
    #[error("the residuals of equations {equations:?} are linearly dependent")]
    SingularCovariance { equations: Vec<usize> },
    #[error("equation {equation} fits exactly")]
    ExactFit { equation: usize },
    #[error("no convergence in {iterations} iterations")]
    NoConvergence { iterations: usize },
    #[error("the restrictions are undefined or linearly dependent")]
    DependentRestrictions,
    /// An argument has the wrong shape or value.
    #[error("{0}")]
    Invalid(String),
    #[error("interrupted")]
    Interrupted,

    #[error("the regressors of coefficients {coefficients:?} are collinear under the restrictions")]
    CollinearUnderRestrictions { coefficients: Vec<usize> },
    #[error("the response of equation {equation} is too large or too small")]
    ExtremeResponse { equation: usize },
    #[error("the normal equations are singular to working precision")]
    IllConditioned,
    #[error("the correction terms would not fit in memory")]
    TooManyRestrictions,

    #[error("the regressors of the variance do not span a constant")]
    NoConstant,
    #[error("without rows {rows:?} the variance is not identified")]
    UnidentifiedVariance { rows: Vec<usize> },
    #[error("rows {rows:?} have no residual")]
    ZeroResidual { rows: Vec<usize> },
    #[error("the variance of row {row} goes to zero")]
    ZeroVariance { row: usize },
    #[error("groups {groups:?} have no variance")]
    NoGroupVariance { groups: Vec<usize> },
    #[error("the hypothesis rests on rows {rows:?}, whose leverage is one")]
    LeverageOne { rows: Vec<usize> },

    #[error("no unit has residuals in two periods")]
    NoPairs,
    #[error("the hypothesis rests on units {units:?}, which are fitted exactly")]
    SaturatedUnits { units: Vec<usize> },
    #[error("the hypothesis rests on the periods' means")]
    PeriodEffects,

    #[error("equation {equation} has {coefficients} coefficients for {instruments} instruments")]
    OrderCondition { equation: usize, coefficients: usize, instruments: usize },
    #[error("coefficients {coefficients:?} are not identified")]
    RankCondition { coefficients: Vec<usize> },
    #[error("{instruments} instruments need {needed} periods")]
    TooFewPeriods { needed: usize, instruments: usize },
    #[error("variables {variables:?} depend linearly on the instruments")]
    DependentVariables { variables: Vec<usize> },
    #[error("identity {identity} determines no variable")]
    RedundantIdentity { identity: usize },
    #[error("equation {equation} is undefined in period {period}")]
    Undefined { equation: usize, period: usize },
    #[error("the Jacobian is singular")]
    SingularJacobian,
    #[error("the instruments do not explain the endogenous regressors")]
    IrrelevantInstruments,
    #[error("only FIML fits these equations")]
    NeedsFiml,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Fails with [`Error::Invalid`] unless `holds`.
    pub fn require(holds: bool, message: &str) -> Result<()> {
        if holds { Ok(()) } else { Err(Self::Invalid(message.into())) }
    }
}
