//! New rows beside the sites of a kernel matrix.

use faer::{Col, Mat, MatRef};
use gp_base::linalg::{multiply_add, semidefinite_root};
use gp_base::{Error, Random};
use gp_kernels::internal::Points;

use super::form::{Dependence, Form, Group, Simulated};
use crate::design::ExactSum;
use crate::predict::limits::check_exact_rows;
use crate::process::Process;

pub(super) struct MatrixRows {
    selected: ExactSum,
    derivative: Option<usize>,
    /// Each group's sites and rows.
    points: Vec<(Points, Points)>,
    /// A root of each group's covariance given its sites, once a draw has needed it at the current parameters.
    roots: Vec<Option<Mat<f64>>>,
    cross: Mat<f64>,
}

impl MatrixRows {
    /// For the `selected` terms of a `process`, or their `derivative`, at the new `inputs`. A group is one level.
    pub fn new(
        process: &Process,
        selected: ExactSum,
        training: MatRef<'_, f64>,
        inputs: MatRef<'_, f64>,
        derivative: Option<usize>,
    ) -> Result<(Self, Vec<Group>), Error> {
        let (units, level) = (&process.sparsity.units, |inputs: MatRef<'_, f64>, row| {
            process.by.map_or(0, |by| inputs[(row, by)] as usize)
        });
        let levels: Vec<usize> =
            (0..units.count()).map(|unit| level(training, process.site_rows[units.weights(unit).start])).collect();
        let mut rows: Vec<usize> = (0..inputs.nrows()).collect();
        rows.sort_by_key(|&row| level(inputs, row));
        let (mut groups, mut points) = (Vec::new(), Vec::new());
        for rows in rows.chunk_by(|&a, &b| level(inputs, a) == level(inputs, b)) {
            let next = levels.binary_search(&level(inputs, rows[0])).ok();
            let sites = process.site_inputs(training, next.map_or(0..0, |unit| units.weights(unit)));
            let new = Mat::from_fn(rows.len(), inputs.ncols(), |i, variable| inputs[(rows[i], variable)]);
            points.push((selected.points(sites.as_ref())?, selected.points(new.as_ref())?));
            groups.push(Group { rows: rows.to_vec(), previous: None, next });
        }
        Ok((Self { selected, derivative, roots: vec![None; points.len()], points, cross: Mat::new() }, groups))
    }

    fn prior(&self, rows: &Points, i: usize, j: usize) -> f64 {
        self.selected.covariance.between((rows, i, self.derivative), (rows, j, self.derivative))
    }
}

impl Form for MatrixRows {
    fn set(&mut self, values: &[f64]) {
        self.selected.set(values);
        self.roots.fill(None);
    }

    fn depend(&mut self, index: usize, _: &Group, _: &[f64], out: &mut Dependence) {
        let (sites, rows) = &self.points[index];
        self.selected.fill_cross(sites, rows, self.derivative, &mut self.cross);
        (0..rows.count()).for_each(|row| out.cross.extend(self.cross.col_as_slice(row)));
        out.variances.extend((0..rows.count()).map(|row| self.prior(rows, row, row)));
    }

    fn simulate(
        &mut self,
        index: usize,
        _: &Group,
        _: &[f64],
        whitened: &[f64],
        random: &mut Random,
    ) -> Result<Simulated, Error> {
        let (sites, rows) = &self.points[index];
        check_exact_rows(rows.count())?;
        let root = self.roots[index].take().unwrap_or_else(|| {
            let explained = MatRef::from_column_major_slice(whitened, sites.count(), rows.count());
            let mut joint = Mat::from_fn(rows.count(), rows.count(), |i, j| self.prior(rows, i, j));
            multiply_add(joint.as_mut(), -1.0, explained.transpose(), explained);
            semidefinite_root(joint.as_ref())
        });
        let departure = &root * Col::from_fn(root.ncols(), |_| random.normal());
        self.roots[index] = Some(root);
        Ok(Simulated::Departure(departure.iter().copied().collect()))
    }
}
