//! A Gaussian process through the values and the gradients of a log density.
//!
//! A log density can plunge, as a half-normal prior does along the logarithm of an sd, and no smooth interpolant
//! survives that. So the drop D below the highest value is first compressed to -s log(1 + D/s). The process has a
//! Matérn 5/2 kernel, and its mean is the same function of a standard normal's drop, or of a [`Trend`]'s.

use faer::MatMut;
use faer::reborrow::{Reborrow, ReborrowMut};
use gp_base::linalg::{Cholesky, column_mut, solve_lower, solve_lower_transposed};
use gp_base::simd::{LANES, dot, exp, vectorized};

use super::trend::Trend;
use crate::frame::Frame;
use crate::hamiltonian::Point;

/// Beyond so many hyperparameters, the points that are needed take longer to interpolate than NUTS takes to sample.
pub(crate) const MOST_DIMENSIONS: usize = 20;

/// The lengthscale, over the radius √d of a standard normal's typical draw.
const LENGTHSCALE: f64 = 4.0;

/// What is added to the diagonal of the kernel matrix, until it can be factored. Any harm that this does shows in the
/// measured error.
const NUGGETS: [f64; 3] = [1e-10, 1e-7, 1e-4];

/// What a trend leaves is rough, and meeting it exactly would make the process ring. So its gradients are taken to have
/// noise of this variance, divided by this power of a point's [`importance`]. These were best on a dozen real tables.
const ROUGHNESS: (f64, i32) = (1e-3, 4);

/// Between the points, a trend may raise the mean by no more than this above the highest of them.
const LARGEST_RISE: f64 = 3.0;

/// The gradient is summed over so many runs of points at a time, one coordinate after another, so that each sum can stay
/// in a register.
const GROUP: usize = 8;

/// One number for each of several points.
type Lanes = [f64; LANES];

/// Memory for the kernel matrix, which grows from one interpolant to the next. Mapping new pages for each would take
/// about as long as factoring it.
#[derive(Default)]
pub(super) struct Room(Vec<f64>);

impl Room {
    /// A square matrix with any entries. Its columns are aligned as those of an owned one, which vector loads need.
    fn matrix(&mut self, size: usize) -> MatMut<'_, f64> {
        let stride = size.next_multiple_of(LANES);
        let length = stride * size + LANES;
        self.0.reserve_exact(length.saturating_sub(self.0.len()));
        self.0.resize(length, 0.0);
        let start = self.0.as_ptr().align_offset(size_of::<Lanes>()).min(LANES);
        MatMut::from_column_major_slice_mut(&mut self.0[start..][..stride * size], stride, size).subrows_mut(0, size)
    }
}

#[derive(Clone)]
pub(super) struct Interpolant {
    frame: Frame,
    trend: Option<Trend>,
    /// The highest value, and s.
    top: f64,
    softness: f64,
    /// √5 over the lengthscale. Points are stored multiplied by it.
    rate: f64,
    /// Each run of points has its coordinates, then the weights of its gradients, and then those of its values.
    blocks: Vec<Lanes>,
}

/// For points at the distance r and the offset δ: the kernel k, and the a and b of ∇k = -aδ and ∇a = -bδ.
#[inline(always)]
fn kernel(r: f64) -> [f64; 3] {
    let third = exp(-r) * (1.0 / 3.0);
    [(3.0 + r * (3.0 + r)) * third, (1.0 + r) * third, third]
}

impl Interpolant {
    /// Through the `points`, in the coordinates of a `frame` in which the density is roughly standard normal. Each has
    /// a `depth`, by which the posterior there is below its top.
    pub fn new(frame: Frame, trend: Option<Trend>, points: &[Point], depths: &[f64], room: &mut Room) -> Option<Self> {
        let (dimension, top) = (frame.dimension(), points.iter().map(|point| point.log_density).reduce(f64::max)?);
        let rate = 5_f64.sqrt() / (LENGTHSCALE * (dimension.max(1) as f64).sqrt());
        // A typical draw lies d/2 below the top, where the compression is still mild.
        let softness = 4.0 + dimension as f64;
        let mut interpolant = Self { frame, trend, top, softness, rate, blocks: Vec::new() };
        let (sites, residuals): (Vec<_>, Vec<_>) = points.iter().map(|point| interpolant.residual(point)).unzip();
        let noise: Vec<f64> =
            points.iter().zip(depths).flat_map(|(point, &depth)| interpolant.noise(point, depth)).collect();
        let weights = NUGGETS.into_iter().find_map(|nugget| solve(&sites, residuals.concat(), &noise, nugget, room))?;
        for (sites, weights) in sites.chunks(LANES).zip(weights.chunks(LANES * (dimension + 1))) {
            // A short run is filled with copies of its last point, which have no weight.
            let coordinate = |k: usize| std::array::from_fn(|lane| sites[lane.min(sites.len() - 1)][k]);
            let weight =
                |k: usize| std::array::from_fn(|lane| *weights.get(lane * (dimension + 1) + k).unwrap_or(&0.0));
            interpolant.blocks.extend((0..dimension).map(coordinate).chain((0..=dimension).map(weight)));
        }
        Some(interpolant)
    }

    /// The compressed `drop`, and its derivative by the log density.
    fn compress(&self, drop: f64) -> (f64, f64) {
        (-self.softness * (drop / self.softness).ln_1p(), self.softness / (self.softness + drop))
    }

    /// The mean of the process at a `position`, which is `x` in the frame. Writes its gradient `by_x`.
    #[inline(always)]
    fn mean(&self, position: &[f64], x: &[f64], by_x: &mut [f64]) -> f64 {
        let drop = if let Some(trend) = &self.trend {
            let by_position = &mut [0.0; MOST_DIMENSIONS][..x.len()];
            let value = trend.evaluate(position, by_position);
            self.frame.pull_back(by_position, by_x);
            self.top - value
        } else {
            by_x.iter_mut().zip(x).for_each(|(by_x, x)| *by_x = -x);
            0.5 * x.iter().map(|x| x * x).sum::<f64>()
        };
        let (mean, factor) = if drop < 0.0 {
            let room = (drop / LARGEST_RISE).exp();
            (LARGEST_RISE * (1.0 - room), room)
        } else {
            self.compress(drop)
        };
        by_x.iter_mut().for_each(|by_x| *by_x *= factor);
        mean
    }

    /// A point's stored coordinates, and what the process must add to its mean there: the gradient, and then the value.
    fn residual(&self, point: &Point) -> (Vec<f64>, Vec<f64>) {
        let x = self.frame.standardised(&point.position);
        let [mut residual, mut of_mean] = [(); 2].map(|()| vec![0.0; x.len()]);
        self.frame.pull_back(&point.gradient, &mut residual);
        let (value, factor) = self.compress(self.top - point.log_density);
        let mean = self.mean(&point.position, &x, &mut of_mean);
        residual.iter_mut().zip(of_mean).for_each(|(by_x, of_mean)| *by_x = (factor * *by_x - of_mean) / self.rate);
        residual.push(value - mean);
        (x.iter().map(|x| self.rate * x).collect(), residual)
    }

    /// The variances of the noise in those residuals. A point that shows the trend to be too high is not made light of.
    fn noise(&self, point: &Point, depth: f64) -> impl Iterator<Item = f64> + use<> {
        let dimension = point.position.len();
        let variance = self.trend.as_ref().map_or(0.0, |trend| {
            let excess = trend.evaluate(&point.position, &mut point.gradient.clone()) - point.log_density;
            ROUGHNESS.0 / importance((depth - excess.max(0.0)).max(0.0), dimension).powi(ROUGHNESS.1)
        });
        std::iter::repeat_n(variance, dimension).chain([variance * self.rate * self.rate])
    }

    /// The log density at `position`. Writes its `gradient`.
    pub fn evaluate(&self, position: &[f64], gradient: &mut [f64]) -> f64 {
        let mut memory = [[0.0; MOST_DIMENSIONS]; 4];
        let [x, site, by_x, of_mean] = memory.each_mut().map(|memory| &mut memory[..position.len()]);
        self.frame.standardise(position, x);
        site.iter_mut().zip(&*x).for_each(|(site, x)| *site = self.rate * x);
        let (mean, (residual, nearest)) = vectorized(
            #[inline(always)]
            || (self.mean(position, x, of_mean), self.sum_over_points(site, by_x)),
        );
        let stretch = (-(mean + residual) / self.softness).exp();
        by_x.iter_mut().zip(&*of_mean).for_each(|(by_x, of_mean)| *by_x = stretch * (self.rate * *by_x + of_mean));
        let value = self.top - self.softness * (stretch - 1.0) - self.penalise_distance(site, nearest, by_x);
        self.frame.push_forward(by_x, gradient);
        value
    }

    /// The process at a `site`, and the distance to the nearest point. Writes the process's `gradient`.
    #[inline(always)]
    fn sum_over_points(&self, site: &[f64], gradient: &mut [f64]) -> (f64, f64) {
        let ([mut values, mut nearest], stride) = ([[0.0; LANES], [f64::INFINITY; LANES]], 2 * site.len() + 1);
        gradient.fill(0.0);
        for group in self.blocks.chunks(GROUP * stride) {
            // Each point adds to the gradient its own weights times the first of these, less its offset times the second.
            let mut factors = [[[0.0; LANES]; 2]; GROUP];
            for (block, [on_weight, on_offset]) in group.chunks_exact(stride).zip(&mut factors) {
                let (coordinates, weights) = block.split_at(site.len());
                let [mut squares, mut along] = [[0.0; LANES]; 2];
                for ((x, coordinate), weight) in site.iter().zip(coordinates).zip(weights) {
                    for lane in 0..LANES {
                        let offset = x - coordinate[lane];
                        squares[lane] = offset.mul_add(offset, squares[lane]);
                        along[lane] = offset.mul_add(weight[lane], along[lane]);
                    }
                }
                let of_values = weights[site.len()];
                for lane in 0..LANES {
                    let distance = squares[lane].sqrt();
                    let [k, a, b] = kernel(distance);
                    values[lane] += of_values[lane] * k + along[lane] * a;
                    (on_weight[lane], on_offset[lane]) = (a, of_values[lane] * a + along[lane] * b);
                    nearest[lane] = if distance < nearest[lane] { distance } else { nearest[lane] };
                }
            }
            for (k, (gradient, x)) in gradient.iter_mut().zip(site).enumerate() {
                let mut sums = [0.0; LANES];
                for (block, [on_weight, on_offset]) in group.chunks_exact(stride).zip(&factors) {
                    let (coordinate, weight) = (block[k], block[site.len() + k]);
                    for lane in 0..LANES {
                        sums[lane] += on_offset[lane].mul_add(coordinate[lane] - x, on_weight[lane] * weight[lane]);
                    }
                }
                *gradient += sums.iter().sum::<f64>();
            }
        }
        (values.iter().sum(), nearest.into_iter().fold(f64::INFINITY, f64::min))
    }

    /// Far from all its points the process may invent a mode. So the density falls off as a standard normal does, from
    /// a little beyond the distance √d that a new draw has to its nearest neighbour. This returns that fall, and
    /// subtracts its gradient from `by_x`.
    fn penalise_distance(&self, site: &[f64], nearest: f64, by_x: &mut [f64]) -> f64 {
        let excess = nearest / self.rate - (2.0 + 1.2 * (site.len() as f64).sqrt());
        if excess <= 0.0 {
            return 0.0;
        }
        let points = self.blocks.chunks(2 * site.len() + 1).flat_map(|block| (0..LANES).map(move |lane| (block, lane)));
        let offsets =
            points.map(|(block, lane)| site.iter().zip(block).map(move |(x, coordinate)| x - coordinate[lane]));
        let measured = offsets.map(|offset| (offset.clone().map(|entry| entry * entry).sum::<f64>(), offset));
        let shortest = measured.min_by(|a, b| a.0.total_cmp(&b.0)).into_iter().flat_map(|(_, offset)| offset);
        by_x.iter_mut().zip(shortest).for_each(|(by_x, offset)| *by_x -= excess * offset / nearest);
        0.5 * excess * excess
    }
}

/// How much a point counts for the shape of the bulk, if it lies at this `depth`. That of an exploring draw is about the
/// `dimension`.
pub(super) fn importance(depth: f64, dimension: usize) -> f64 {
    (-depth / (2.0 + dimension as f64)).exp()
}

/// The weights that make the process meet the `residuals` at the `sites`, to within their `noise`.
fn solve(sites: &[Vec<f64>], mut residuals: Vec<f64>, noise: &[f64], nugget: f64, room: &mut Room) -> Option<Vec<f64>> {
    let (size, dimension) = (residuals.len(), sites[0].len());
    let mut matrix = room.matrix(size);
    let offset = &mut [0.0; MOST_DIMENSIONS][..dimension];
    for (i, j) in (0..sites.len()).flat_map(|j| (j..sites.len()).map(move |i| (i, j))) {
        offset.iter_mut().zip(sites[i].iter().zip(&sites[j])).for_each(|(offset, (x, y))| *offset = x - y);
        let [k, a, b] = vectorized(
            #[inline(always)]
            || kernel(dot(offset, offset).sqrt()),
        );
        let mut block =
            matrix.rb_mut().submatrix_mut(i * (dimension + 1), j * (dimension + 1), dimension + 1, dimension + 1);
        for (q, along_q) in offset.iter().enumerate() {
            (0..dimension).for_each(|p| block[(p, q)] = f64::from(p == q) * a - b * offset[p] * along_q);
            (block[(dimension, q)], block[(q, dimension)]) = (a * along_q, -a * along_q);
        }
        block[(dimension, dimension)] = k;
    }
    (0..size).for_each(|k| matrix[(k, k)] += nugget + noise[k]);
    Cholesky::new(size).factor(matrix.rb_mut()).ok()?;
    solve_lower(matrix.rb(), column_mut(&mut residuals));
    solve_lower_transposed(matrix.rb(), column_mut(&mut residuals));
    Some(residuals)
}
