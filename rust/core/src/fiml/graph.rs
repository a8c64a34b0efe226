//! Expressions as a graph without repeats, and their symbolic derivatives.

use std::collections::HashMap;

use crate::simd::{exp, ln};

/// A node's place in its graph. Operands always come before the nodes that use them.
pub type Id = usize;

pub(super) const ZERO: Id = 0;
pub(super) const ONE: Id = 1;

/// The kinds of input that a node can depend on, as bits.
pub(super) const COEFFICIENTS: u8 = 1;
pub(super) const ENDOGENOUS: u8 = 2;
pub(super) const LAGS: u8 = 4;
pub(super) const EXOGENOUS: u8 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of an `f64`.
    Number(u64),
    Coefficient(usize),
    Endogenous(usize),
    /// A lagged endogenous variable.
    Lag(usize),
    Exogenous(usize),
    Add(Id, Id),
    Sub(Id, Id),
    Mul(Id, Id),
    Div(Id, Id),
    Ln(Id),
    Exp(Id),
}

impl Node {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let pair = match self {
            Self::Add(a, b) | Self::Sub(a, b) | Self::Mul(a, b) | Self::Div(a, b) => {
                [Some(a), Some(b)]
            }
            Self::Ln(a) | Self::Exp(a) => [Some(a), None],
            _ => [None, None],
        };
        pair.into_iter().flatten()
    }

    /// The same operation on `ids[operand]`.
    pub fn renumbered(self, ids: &[Id]) -> Self {
        match self {
            Self::Add(a, b) => Self::Add(ids[a], ids[b]),
            Self::Sub(a, b) => Self::Sub(ids[a], ids[b]),
            Self::Mul(a, b) => Self::Mul(ids[a], ids[b]),
            Self::Div(a, b) => Self::Div(ids[a], ids[b]),
            Self::Ln(a) => Self::Ln(ids[a]),
            Self::Exp(a) => Self::Exp(ids[a]),
            leaf => leaf,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Graph {
    pub(super) nodes: Vec<Node>,
    inputs: Vec<u8>,
    known: HashMap<Node, Id>,
}

impl Default for Graph {
    fn default() -> Self {
        let mut graph = Self { nodes: Vec::new(), inputs: Vec::new(), known: HashMap::new() };
        graph.number(0.0);
        graph.number(1.0);
        graph
    }
}

impl Graph {
    pub fn number(&mut self, value: f64) -> Id {
        // Adding zero turns -0 into 0.
        self.store(Node::Number((value + 0.0).to_bits()))
    }

    /// The node, or a simpler one of the same value.
    pub fn push(&mut self, node: Node) -> Id {
        let mut numbers = node.operands().map(|id| self.constant(id));
        match (node, numbers.next().flatten(), numbers.next().flatten()) {
            (Node::Number(bits), ..) => self.number(f64::from_bits(bits)),
            (Node::Add(..), Some(x), Some(y)) => self.number(x + y),
            (Node::Sub(..), Some(x), Some(y)) => self.number(x - y),
            (Node::Mul(..), Some(x), Some(y)) => self.number(x * y),
            (Node::Div(..), Some(x), Some(y)) => self.number(x / y),
            (Node::Ln(_), Some(x), _) => self.number(ln(x)),
            (Node::Exp(_), Some(x), _) => self.number(exp(x)),
            (Node::Add(ZERO, a) | Node::Add(a, ZERO) | Node::Sub(a, ZERO), ..) => a,
            (Node::Mul(ONE, a) | Node::Mul(a, ONE) | Node::Div(a, ONE), ..) => a,
            (Node::Mul(ZERO, _) | Node::Mul(_, ZERO) | Node::Div(ZERO, _), ..) => ZERO,
            (Node::Sub(a, b), ..) if a == b => ZERO,
            (Node::Ln(a), ..) => match self.nodes[a] {
                Node::Exp(inner) => inner,
                _ => self.store(node),
            },
            _ => self.store(node),
        }
    }

    fn store(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.inputs.push(match node {
                Node::Coefficient(_) => COEFFICIENTS,
                Node::Endogenous(_) => ENDOGENOUS,
                Node::Lag(_) => LAGS,
                Node::Exogenous(_) => EXOGENOUS,
                _ => node.operands().fold(0, |bits, id| bits | self.inputs[id]),
            });
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    pub(super) fn constant(&self, id: Id) -> Option<f64> {
        match self.nodes[id] {
            Node::Number(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// Whether the node depends on any of these kinds of input.
    pub(super) fn uses(&self, id: Id, kinds: u8) -> bool {
        self.inputs[id] & kinds != 0
    }

    /// The nodes that the roots need, operands first.
    pub(super) fn needed(&self, roots: &[Id]) -> Vec<Id> {
        let mut wanted = vec![false; roots.iter().max().map_or(0, |last| last + 1)];
        roots.iter().for_each(|&root| wanted[root] = true);
        for id in (0..wanted.len()).rev() {
            if wanted[id] {
                self.nodes[id].operands().for_each(|operand| wanted[operand] = true);
            }
        }
        (0..wanted.len()).filter(|&id| wanted[id]).collect()
    }

    /// The roots with some leaves replaced.
    pub(super) fn substitute(&mut self, roots: &[Id], new: impl Fn(Node) -> Option<Id>) -> Vec<Id> {
        let mut ids = vec![ZERO; self.nodes.len()];
        for id in self.needed(roots) {
            let node = self.nodes[id];
            ids[id] = new(node).unwrap_or_else(|| self.push(node.renumbered(&ids)));
        }
        roots.iter().map(|&root| ids[root]).collect()
    }

    /// The derivatives of the roots when each leaf moves at the given rate.
    fn derive(&mut self, roots: &[Id], rate: impl Fn(Node) -> f64) -> Vec<Id> {
        let mut slopes = vec![ZERO; self.nodes.len()];
        for id in self.needed(roots) {
            let node = self.nodes[id];
            if node.operands().next().is_some() && node.operands().all(|a| slopes[a] == ZERO) {
                continue;
            }
            slopes[id] = match node {
                Node::Add(..) | Node::Sub(..) => self.push(node.renumbered(&slopes)),
                Node::Mul(a, b) => {
                    let first = self.push(Node::Mul(slopes[a], b));
                    let second = self.push(Node::Mul(slopes[b], a));
                    self.push(Node::Add(first, second))
                }
                Node::Div(a, b) => {
                    let second = self.push(Node::Mul(slopes[b], id));
                    let top = self.push(Node::Sub(slopes[a], second));
                    self.push(Node::Div(top, b))
                }
                Node::Ln(a) => self.push(Node::Div(slopes[a], a)),
                Node::Exp(a) => self.push(Node::Mul(slopes[a], id)),
                leaf => self.number(rate(leaf)),
            };
        }
        roots.iter().map(|&root| slopes[root]).collect()
    }

    pub(super) fn by_variable(&mut self, roots: &[Id], variable: usize) -> Vec<Id> {
        self.derive(roots, |leaf| f64::from(leaf == Node::Endogenous(variable)))
    }

    /// Derivatives along a direction in the space of coefficients.
    pub(super) fn along(&mut self, roots: &[Id], direction: impl Fn(usize) -> f64) -> Vec<Id> {
        self.derive(roots, |leaf| match leaf {
            Node::Coefficient(k) => direction(k),
            _ => 0.0,
        })
    }

    /// The derivatives by `variables` that are not zero, as (root, place in `variables`, node).
    pub(super) fn jacobian(
        &mut self,
        roots: &[Id],
        variables: &[usize],
    ) -> Vec<(usize, usize, Id)> {
        let mut entries = Vec::new();
        for (column, &variable) in variables.iter().enumerate() {
            let slopes = self.by_variable(roots, variable).into_iter().enumerate();
            entries.extend(slopes.filter(|s| s.1 != ZERO).map(|(row, id)| (row, column, id)));
        }
        entries
    }
}
