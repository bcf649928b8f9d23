//! Conditioning on values in linear time. A trend is fitted by least squares on the whitened data.

use std::sync::{Arc, OnceLock};

use faer::{Col, ColRef, Mat, MatRef};
use gp_base::linalg::{Singular, column, column_mut, solve_lower, squared_norm};
use gp_kernels::internal::check_length;

use crate::noise::NoiseScale;
use crate::route::{Centred, HeldOut, Route, Summary, Whitening};
use crate::state_space::{Messages, Query, StateSpace, Variances};
use crate::trend::Monomials;
use crate::{Data, Error, ExactGp, Functionals};

#[derive(Debug)]
pub(crate) struct StateSpaceRoute {
    prior: ExactGp,
    data: Arc<Data>,
    space: StateSpace,
    /// The trend's monomials H, and Q and Rᵀ for WH.
    monomials: Monomials,
    basis: Mat<f64>,
    triangle: Mat<f64>,
    /// QᵀWy, and the part of Wy that is orthogonal to Q.
    fitted: Col<f64>,
    residuals: Vec<f64>,
    /// The smoother's messages for the variances, for the means, and for each column of Q. They are computed at the
    /// first prediction.
    messages: OnceLock<(Result<Variances, Singular>, Messages, Vec<Messages>)>,
}

impl StateSpaceRoute {
    /// If the covariance and the data allow it.
    pub fn new(prior: &ExactGp, data: &Arc<Data>) -> Option<Result<Self, Error>> {
        let x = data.functionals.points();
        let mut space = data.functionals.are_values().then(|| StateSpace::new(&prior.covariance, x))??;
        let build = || {
            prior.covariance.points(x.subrows(0, 0))?;
            space.factor(&prior.covariance, |row| prior.sigma.powi(2) + data.known_variances[row])?;
            let monomials = Monomials::new(prior.degree(), x)?;
            let (mut columns, mut residuals) = (monomials.apply(&data.functionals), data.responses.clone());
            space.whiten(columns.as_mut());
            space.whiten(column_mut(&mut residuals));
            let (count, qr) = (columns.ncols(), columns.qr());
            // A monomial that keeps less than 1e-10 of its norm is a combination of the earlier ones, up to rounding.
            if count > residuals.len() || (0..count).any(|k| qr.R()[(k, k)].abs() <= 1e-10 * columns.col(k).norm_l2()) {
                return Err(Error::UndeterminedTrend { monomials: count });
            }
            let (basis, triangle) = (qr.compute_thin_Q(), qr.thin_R().transpose().to_owned());
            let fitted = basis.transpose() * ColRef::from_slice(&residuals);
            gp_base::linalg::multiply_add(column_mut(&mut residuals), -1.0, basis.as_ref(), fitted.as_mat());
            if !squared_norm(&residuals).is_finite() {
                return Err(Error::Overflow);
            }
            Ok(Self {
                prior: prior.clone(),
                data: data.clone(),
                space,
                monomials,
                basis,
                triangle,
                fitted,
                residuals,
                messages: OnceLock::new(),
            })
        };
        Some(build())
    }

    fn solved(&self, whitened: &[f64]) -> Vec<f64> {
        let mut alpha = whitened.to_vec();
        self.space.finish_solve(column_mut(&mut alpha));
        alpha
    }

    /// WᵀQ, whose outer product is what the trend takes from C⁻¹.
    fn solved_basis(&self) -> impl Iterator<Item = Vec<f64>> {
        (0..self.basis.ncols()).map(|k| self.solved(self.basis.col_as_slice(k)))
    }

    /// The targets' inputs, their variances given the trend, and their means with a root of the covariance that the
    /// trend adds.
    fn predict(&self, targets: &Functionals) -> Result<(Vec<f64>, Vec<f64>, Centred), Error> {
        check_length("input columns", self.data.functionals.inputs(), targets.inputs())?;
        let x: Vec<f64> = targets.points().col(self.space.column()).iter().copied().collect();
        let (of_variances, of_means, of_basis) = self.messages.get_or_init(|| {
            let of_basis = self.solved_basis().map(|alpha| self.space.mean_messages(&alpha)).collect();
            (self.space.variance_messages(), self.space.mean_messages(&self.coefficients()), of_basis)
        });
        let mut root = self.monomials.apply(targets);
        solve_lower(self.triangle.as_ref(), root.as_mut().transpose_mut());
        let mut means: Vec<f64> = (&root * &self.fitted).iter().copied().collect();
        let mut variances = vec![0.0; x.len()];
        self.space.add_means(of_means, query(&x), &mut means);
        self.space.write_variances(of_variances.as_ref().map_err(|&singular| singular)?, query(&x), &mut variances);
        root *= -1.0;
        of_basis
            .iter()
            .enumerate()
            .for_each(|(k, messages)| self.space.add_means(messages, query(&x), root.col_as_slice_mut(k)));
        Ok((x, variances, (Col::from_iter(means), root)))
    }
}

fn query(x: &[f64]) -> Query<'_> {
    Query { x, selected: &[], is_derivative: false }
}

impl Route for StateSpaceRoute {
    fn summary(&self) -> Summary {
        let of_trend: f64 = self.triangle.diagonal().column_vector().iter().map(|pivot| pivot.abs().ln()).sum();
        Summary {
            count: self.residuals.len() - self.basis.ncols(),
            log_determinant: self.space.log_determinant() + 2.0 * (of_trend + self.monomials.log_scale()),
            log_quadratic: squared_norm(&self.residuals).ln(),
            error: self.space.error(),
        }
    }

    fn gradient(&self) -> Result<Vec<f64>, Error> {
        let (mut gradient, mut diagonal) =
            (vec![0.0; self.prior.covariance.parameter_count()], vec![0.0; self.residuals.len()]);
        self.space.add_trace(&mut Vec::new(), &mut gradient, &mut diagonal);
        let mut by_variance = -diagonal.iter().sum::<f64>();
        let precision = self.summary().evidence(&self.prior).precision;
        for (alpha, weight) in self.solved_basis().map(|alpha| (alpha, 1.0)).chain([(self.coefficients(), precision)]) {
            self.space.add_quadratic(column(&alpha), weight, &mut gradient);
            by_variance += weight * squared_norm(&alpha);
        }
        gradient.extend((self.prior.scale == NoiseScale::Known).then(|| self.prior.sigma.powi(2) * by_variance));
        Ok(gradient)
    }

    fn marginals(&self, targets: &Functionals) -> Result<Vec<(f64, f64)>, Error> {
        let (_, variances, (means, root)) = self.predict(targets)?;
        let of_target = |i: usize| (means[i], 0.5 * (variances[i] + root.row(i).squared_norm_l2()).ln());
        Ok((0..targets.count()).map(of_target).collect())
    }

    fn joint(&self, targets: &Functionals) -> Result<Centred, Error> {
        let (x, _, (means, root)) = self.predict(targets)?;
        let mut covariance = targets.covariance(targets, &self.prior.covariance)? + &root * root.transpose();
        for target in 0..x.len() {
            let mut alpha =
                -self.prior.covariance.matrix(self.data.functionals.points(), targets.points().subrows(target, 1))?;
            self.space.whiten(alpha.as_mut());
            self.space.finish_solve(alpha.as_mut());
            self.space.add_means(
                &self.space.mean_messages(alpha.col_as_slice(0)),
                query(&x),
                covariance.col_as_slice_mut(target),
            );
        }
        Ok((means, covariance))
    }

    fn departures(
        &self,
        x: MatRef<'_, f64>,
        count: usize,
        normal: &mut dyn FnMut() -> f64,
    ) -> Option<Result<Centred, Error>> {
        let draw = |(x, _, (means, root)): (Vec<f64>, _, Centred)| {
            let mut departures = Mat::zeros(x.len(), count);
            for mut column in departures.col_iter_mut() {
                let departure = self.space.draw_departure(query(&x), normal);
                column.copy_from(ColRef::from_slice(&departure) + &root * Col::from_fn(root.ncols(), |_| normal()));
            }
            (means, departures)
        };
        Some(Functionals::values(x).and_then(|targets| self.predict(&targets)).map(draw))
    }

    fn whitening(&self) -> Whitening {
        let mut matrix = Mat::identity(self.residuals.len(), self.residuals.len());
        self.space.whiten(matrix.as_mut());
        matrix -= &self.basis * (self.basis.transpose() * &matrix);
        Whitening { matrix, responses: ColRef::from_slice(&self.residuals).to_owned(), log_scale: 0.0 }
    }

    fn held_out(&self) -> Vec<HeldOut> {
        let mut diagonal = self.space.inverse_diagonal();
        self.solved_basis()
            .for_each(|column| diagonal.iter_mut().zip(column).for_each(|(entry, value)| *entry -= value * value));
        let of_row =
            |(precision, alpha): (f64, f64)| HeldOut { residual: alpha / precision, log_sd: -0.5 * precision.ln() };
        diagonal.into_iter().zip(self.coefficients()).map(of_row).collect()
    }

    fn coefficients(&self) -> Vec<f64> {
        self.solved(&self.residuals)
    }

    fn log_native_norm(&self) -> Result<f64, Error> {
        Ok(0.5 * self.space.quadratic(&self.coefficients()).max(0.0).ln())
    }
}
