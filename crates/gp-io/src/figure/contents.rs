//! What a figure shows.

use gp_model::internal::Domain;

use super::axis::Axis;

/// Okabe and Ito's colours, which people with any colour vision can tell apart, with their yellow darkened.
pub(super) const PALETTE: [(u8, u8, u8); 8] = [
    (0, 114, 178),
    (213, 94, 0),
    (0, 158, 115),
    (204, 121, 167),
    (230, 159, 0),
    (86, 180, 233),
    (140, 120, 20),
    (0, 0, 0),
];

/// The most series that have a colour of their own.
pub(crate) const COLOURS: usize = PALETTE.len();

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Ink {
    Colour(usize),
    /// The same, much lighter.
    Tint(usize),
    Grey,
}

#[derive(Debug, Clone)]
pub(crate) enum Mark {
    Points(Vec<[f64; 2]>),
    Line(Vec<[f64; 2]>),
    /// A thin line, as one among many.
    Trace(Vec<[f64; 2]>),
    /// Each x with a lower and an upper y.
    Band(Vec<[f64; 3]>),
    /// Each x with a lower, a middle and an upper y.
    Intervals(Vec<[f64; 4]>),
    /// Each with its left, right, bottom and top.
    Bars(Vec<[f64; 4]>),
    /// Such boxes, each coloured by its value.
    Heat(Vec<([f64; 4], f64)>),
}

#[derive(Debug, Clone)]
pub(super) struct Layer {
    /// Its entry in the legend, unless empty.
    pub(super) name: String,
    pub(super) mark: Mark,
    pub(super) ink: Ink,
}

/// In CSS pixels.
pub(crate) type Size = (u32, u32);
pub(crate) const WIDE: Size = (960, 420);
pub(crate) const HALF: Size = (472, 330);
pub(crate) const THIRD: Size = (310, 220);

/// A chart of points, lines and bands, to be written as SVG.
///
/// Series of one name share a colour and an entry in the legend. What is not finite is left out.
///
/// ```
/// let squares = (1..=10).map(f64::from).map(|x| (x, x * x));
/// let figure = gp_io::Figure::new("Squares", "x", "y").log_y().line("x²", squares);
/// assert!(figure.to_svg()?.starts_with("<svg"));
/// # Ok::<(), gp_io::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Figure {
    pub(super) title: String,
    pub(super) size: Size,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) layers: Vec<Layer>,
    /// For a map, the length on the ground of a unit of x over that of a unit of y.
    pub(super) aspect: Option<f64>,
}

impl Figure {
    /// With a title, a label for each axis, and nothing to show yet.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.into(),
            size: (720, 420),
            x: Axis::new(x_label),
            y: Axis::new(y_label),
            layers: Vec::new(),
            aspect: None,
        }
    }

    /// Makes the horizontal axis logarithmic.
    #[must_use]
    pub fn log_x(mut self) -> Self {
        self.x.is_log = true;
        self
    }

    /// Makes the vertical axis logarithmic.
    #[must_use]
    pub fn log_y(mut self) -> Self {
        self.y.is_log = true;
        self
    }

    /// Adds points, each an x and a y.
    #[must_use]
    pub fn points(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.series(name, Mark::Points(points.into_iter().map(Into::into).collect()))
    }

    /// Adds a line through points.
    #[must_use]
    pub fn line(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.series(name, Mark::Line(points.into_iter().map(Into::into).collect()))
    }

    /// Adds a band, from each x with its lower and its upper y.
    #[must_use]
    pub fn band(self, name: &str, intervals: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        self.series(name, Mark::Band(intervals.into_iter().map(Into::into).collect()))
    }

    /// Its title.
    pub fn title(&self) -> &str {
        &self.title
    }

    fn series(self, name: &str, mark: Mark) -> Self {
        let colours = self
            .layers
            .iter()
            .filter_map(|own| if let Ink::Colour(colour) = own.ink { Some(colour + 1) } else { None });
        let next = Ink::Colour(colours.max().unwrap_or(0));
        let ink = self.layers.iter().find(|own| own.name == name).map_or(next, |own| own.ink);
        self.layer(name, ink, mark)
    }

    pub(crate) fn layer(mut self, name: &str, ink: Ink, mark: Mark) -> Self {
        self.layers.push(Layer { name: name.into(), mark, ink });
        self
    }

    pub(crate) fn size(self, size: Size) -> Self {
        Self { size, ..self }
    }

    pub(crate) fn aspect(self, aspect: Option<f64>) -> Self {
        Self { aspect, ..self }
    }

    pub(crate) fn x_domain(mut self, domain: &Domain) -> Self {
        self.x.domain = domain.clone();
        self
    }

    pub(crate) fn y_domain(mut self, domain: &Domain) -> Self {
        self.y.domain = domain.clone();
        self
    }

    /// For a height that has no scale worth reading.
    pub(crate) fn without_y_ticks(self) -> Self {
        self.y_domain(&Domain::Levels(Vec::new()))
    }
}

impl Mark {
    /// Points that span it.
    pub(super) fn corners(&self) -> Vec<[f64; 2]> {
        let of_box = |&[left, right, bottom, top]: &[f64; 4]| [[left, bottom], [right, top]];
        match self {
            Self::Points(points) | Self::Line(points) | Self::Trace(points) => points.clone(),
            Self::Band(band) => band.iter().flat_map(|&[x, lower, upper]| [[x, lower], [x, upper]]).collect(),
            Self::Intervals(all) => {
                all.iter().flat_map(|&[x, lower, middle, upper]| [[x, lower], [x, middle], [x, upper]]).collect()
            }
            Self::Bars(bars) => bars.iter().flat_map(of_box).collect(),
            Self::Heat(cells) => cells.iter().flat_map(|(cell, _)| of_box(cell)).collect(),
        }
    }
}
