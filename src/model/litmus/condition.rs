//! The logic of final conditions.

use std::fmt;

use crate::base::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantifier {
    Exists,
    NotExists,
    Forall,
}

impl fmt::Display for Quantifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Exists => "exists",
            Self::NotExists => "~exists",
            Self::Forall => "forall",
        })
    }
}

/// A formula over atoms of type `A`. An empty `And` is true, and an empty `Or` is false.
#[derive(Clone, Debug)]
pub(crate) enum Proposition<A> {
    Atom(A),
    Not(Box<Self>),
    And(Vec<Self>),
    Or(Vec<Self>),
    Implies(Box<[Self; 2]>),
}

impl<A> Proposition<A> {
    pub fn holds(&self, atom: &impl Fn(&A) -> bool) -> bool {
        match self {
            Self::Atom(a) => atom(a),
            Self::Not(inner) => !inner.holds(atom),
            Self::And(parts) => parts.iter().all(|part| part.holds(atom)),
            Self::Or(parts) => parts.iter().any(|part| part.holds(atom)),
            Self::Implies(pair) => !pair[0].holds(atom) || pair[1].holds(atom),
        }
    }

    pub fn atoms(&self) -> Vec<&A> {
        let parts = match self {
            Self::Atom(a) => return vec![a],
            Self::Not(inner) => return inner.atoms(),
            Self::And(parts) | Self::Or(parts) => &parts[..],
            Self::Implies(pair) => &pair[..],
        };
        parts.iter().flat_map(Self::atoms).collect()
    }

    pub fn try_map<B>(&self, atom: &mut impl FnMut(&A) -> Result<B>) -> Result<Proposition<B>> {
        let mut each =
            |parts: &[Self]| parts.iter().map(|p| p.try_map(atom)).collect::<Result<_>>();
        Ok(match self {
            Self::Atom(a) => Proposition::Atom(atom(a)?),
            Self::Not(inner) => Proposition::Not(Box::new(inner.try_map(atom)?)),
            Self::And(parts) => Proposition::And(each(parts)?),
            Self::Or(parts) => Proposition::Or(each(parts)?),
            Self::Implies(pair) => {
                Proposition::Implies(Box::new([pair[0].try_map(atom)?, pair[1].try_map(atom)?]))
            }
        })
    }

    /// The formula, with parentheses where herd7 puts them.
    pub fn text(&self, atom: &impl Fn(&A) -> String) -> String {
        let part = |part: &Self| match (self, part) {
            (_, Self::And(parts) | Self::Or(parts)) if parts.is_empty() => part.text(atom),
            (Self::And(_), Self::Or(_) | Self::Implies(_))
            | (Self::Or(_), Self::Implies(_))
            | (Self::Implies(_), Self::And(_) | Self::Or(_)) => format!("({})", part.text(atom)),
            _ => part.text(atom),
        };
        let join = |parts: &[Self], by| parts.iter().map(part).collect::<Vec<_>>().join(by);
        match self {
            Self::Atom(a) => atom(a),
            Self::Not(inner) => format!("not ({})", inner.text(atom)),
            Self::And(parts) if parts.is_empty() => "true".to_owned(),
            Self::Or(parts) if parts.is_empty() => "false".to_owned(),
            Self::And(parts) => join(parts, r" /\ "),
            Self::Or(parts) => join(parts, r" \/ "),
            Self::Implies(pair) => join(&pair[..], " => "),
        }
    }
}
