//! Products of linear terms, by R's rules.

use crate::term::{Piece, Term};

/// Crossing so many terms gives 255. A longer product is left whole, and refused when it meets its table.
pub(crate) const MOST_CROSSED: usize = 8;

impl Piece {
    /// The columns that it multiplies, if it is linear.
    pub(crate) fn linear_parts(&self) -> Option<&[Self]> {
        match self {
            Self::Linear(_) | Self::Factor(_) => Some(std::slice::from_ref(self)),
            Self::Interaction(parts) => Some(parts),
            _ => None,
        }
    }

    /// How a linear piece is written.
    pub(crate) fn label(&self) -> String {
        match self {
            Self::Linear(column) => column.clone(),
            Self::Factor(column) => format!("factor({column})"),
            Self::Interaction(parts) => parts.iter().map(Self::label).collect::<Vec<_>>().join(":"),
            _ => String::new(),
        }
    }

    fn is_same_column(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Linear(a), Self::Linear(b)) | (Self::Factor(a), Self::Factor(b)) if a == b)
    }

    /// The interaction of some linear `parts`. One that recurs counts once.
    fn of_parts<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let mut distinct: Vec<Self> = Vec::new();
        for part in parts {
            if !distinct.iter().any(|earlier| earlier.is_same_column(part)) {
                distinct.push(part.clone());
            }
        }
        if distinct.len() == 1 { distinct.remove(0) } else { Self::Interaction(distinct) }
    }
}

impl Term {
    /// The interaction of two linear terms, without the terms themselves: `a:b` in a formula. With a smooth term it is
    /// the same as `*`.
    #[must_use]
    pub fn interaction(self, other: impl Into<Self>) -> Self {
        let product = self * other;
        product
            .linear_pieces()
            .map(|pieces| Self(vec![Piece::of_parts(pieces.into_iter().flatten())]))
            .unwrap_or(product)
    }

    /// The parts of each piece, if all are linear.
    fn linear_pieces(&self) -> Option<Vec<&[Piece]>> {
        self.0.iter().map(Piece::linear_parts).collect()
    }

    /// The columns that it multiplies, if it is one linear term or one interaction.
    pub(crate) fn linear_parts(&self) -> Option<&[Piece]> {
        if let [piece] = &self.0[..] { piece.linear_parts() } else { None }
    }

    /// Whether it is the linear term that multiplies just these `parts`, in any order.
    pub(crate) fn multiplies(&self, parts: &[&Piece]) -> bool {
        let has = |own: &[Piece], part: &Piece| own.iter().any(|own| own.is_same_column(part));
        self.linear_parts().is_some_and(|own| own.len() == parts.len() && parts.iter().all(|part| has(own, part)))
    }

    pub(crate) fn repeats(&self, other: &Self) -> bool {
        other.linear_parts().is_some_and(|parts| self.multiplies(&parts.iter().collect::<Vec<_>>()))
    }

    /// The terms that it stands for, from the lowest order up. Beside a smooth factor, linear ones only multiply it.
    #[doc(hidden)]
    pub fn expanded(self) -> Vec<Self> {
        let Some(pieces) = self.linear_pieces().filter(|pieces| pieces.len() <= MOST_CROSSED) else {
            let flat = self.0.iter().flat_map(|piece| piece.linear_parts().unwrap_or(std::slice::from_ref(piece)));
            return vec![Self(flat.cloned().collect())];
        };
        let mut subsets: Vec<u32> = (1..1 << pieces.len()).collect();
        subsets.sort_by_key(|subset| subset.count_ones());
        let of_subset = |subset: u32| {
            let chosen = pieces.iter().enumerate().filter(|(k, _)| subset >> k & 1 == 1);
            Self(vec![Piece::of_parts(chosen.flat_map(|(_, parts)| *parts))])
        };
        subsets.into_iter().map(of_subset).collect()
    }
}
