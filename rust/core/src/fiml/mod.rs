//! Simultaneous equations by full-information maximum likelihood (Calzolari and Panattoni, MPRA
//! paper 22557), with 2SLS, LIML and 3SLS, and the bootstrap of their tests.
//!
//! A [`System`] holds equations as a [`Graph`], which is differentiated symbolically and compiled
//! to tapes that run on any lane type. Linear systems are maximised on their moment matrix; all
//! others, and every covariance, use the derivatives of each period.

mod bootstrap;
mod checks;
mod covariance;
mod fit;
mod functions;
mod graph;
mod influence;
mod instrumental;
mod lanes;
mod likelihood;
mod linear;
mod model;
mod moments;
mod optimiser;
mod reduced;
mod restricted;
mod series;
mod solve;
mod space;
mod system;
mod tape;
mod testing;

pub use bootstrap::{Null, Overidentification, Refit};
pub use covariance::Covariance;
pub use fit::{Derivatives, Fit, FitOptions, Leverage, Start, derivatives, fit};
pub use functions::Functions;
pub use graph::{Graph, Id, Node};
pub use instrumental::Estimator;
pub use system::{Data, Lag, System};
pub use testing::{Hypothesis, Observed, Statistic, Test, TestOptions};
