//! Wᵀ as a sparse triangular matrix, for latent values whose posterior has an incomplete factor.
//!
//! Its columns are the rows of W from the last point in max-min order to the first, which is the order of elimination.

use std::sync::Arc;

use faer::Mat;
use gp_base::sparse::RootPattern;
use gp_base::threads::map;

use super::blocks::{Block, Conditioning};
use super::factor::Vecchia;

/// Where the entries of Wᵀ are.
#[derive(Debug)]
pub struct RootLayout {
    /// By columns.
    pub pattern: Arc<RootPattern>,
    /// The point of each column.
    pub points: Vec<u32>,
    column_of_point: Vec<u32>,
    /// Each entry's place among the points of its block.
    places: Vec<u32>,
}

impl RootLayout {
    /// That of any covariance under a `conditioning` on points with these `coordinates`. In each column, so many of the
    /// nearest neighbours count as `near`.
    pub fn new(conditioning: &Conditioning, coordinates: &Mat<f64>, near: usize) -> Self {
        let points: Vec<u32> = conditioning.order.iter().rev().copied().collect();
        let (mut column_of_point, mut families) = (vec![0; points.len()], vec![&[][..]; points.len()]);
        points.iter().zip(0..).for_each(|(&point, column)| column_of_point[point as usize] = column);
        for Block { points, members } in &conditioning.blocks {
            members.iter().for_each(|&member| families[points[member] as usize] = &points[..=member]);
        }
        let nearest_first = |&point: &u32| {
            let (family, own) = (families[point as usize], coordinates.col_as_slice(point as usize));
            let distance = |&other: &u32| {
                own.iter().zip(coordinates.col_as_slice(other as usize)).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
            };
            // The point itself is last in its family, and must stay ahead of any that lie on top of it.
            let mut places: Vec<(f64, u32)> = family.iter().map(distance).zip(0..family.len() as u32).rev().collect();
            places.sort_by(|a, b| a.0.total_cmp(&b.0));
            places.into_iter().map(|(_, place)| place).collect::<Vec<_>>()
        };
        let (mut pattern, mut places) = (RootPattern::new(near), Vec::new());
        for (&point, own) in points.iter().zip(map(points.iter(), nearest_first)) {
            let family = families[point as usize];
            pattern.push_column(own.iter().map(|&place| column_of_point[family[place as usize] as usize]));
            places.extend(own);
        }
        Self { pattern: Arc::new(pattern), points, column_of_point, places }
    }

    /// The entries of one `point`'s row of W, each with its place among the points of its block.
    pub(super) fn entries_of(&self, point: u32) -> impl Iterator<Item = (usize, usize)> {
        let entries = self.pattern.column(self.column_of_point[point as usize] as usize);
        entries.clone().zip(self.places[entries].iter().map(|&place| place as usize))
    }
}

impl Vecchia {
    /// Writes the `values` of Wᵀ at the entries of its `layout`.
    pub fn write_root(&self, layout: &RootLayout, values: &mut [f64]) {
        for (Block { points, members }, rows) in self.conditioning.blocks.iter().zip(&self.rows) {
            for (&member, row) in members.iter().zip(rows.chunks(points.len())) {
                layout.entries_of(points[member]).for_each(|(entry, place)| values[entry] = row[place]);
            }
        }
    }
}
