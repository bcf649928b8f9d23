//! A figure as SVG, by plotters, which escapes all text.

use gp_model::internal::Domain;
use plotters::coord::Shift;
use plotters::coord::cartesian::Cartesian2d;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Axis, Scale};
use super::contents::{Figure, Ink, Layer, Mark, PALETTE, Size};
use crate::Error;

/// plotters rounds every coordinate to a whole unit, which would make curves jagged at one unit a pixel.
const UNITS: u32 = 4;
/// In pixels: the height of a line of text, and about the width of a letter.
const LINE: u32 = 18;
const LETTER: u32 = 7;
const TEXT: RGBColor = RGBColor(40, 44, 52);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;
type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

pub(super) fn svg(figure: &Figure, is_document: bool) -> Result<String, Error> {
    let ((width, height), mut text) = (figure.size, String::new());
    let root = SVGBackend::with_string(&mut text, (UNITS * width, UNITS * height)).into_drawing_area();
    draw(figure, &root).and_then(|()| root.present()).map_err(|error| Error::Figure { problem: error.to_string() })?;
    drop(root);
    // Its opening tag has the size in units, where ours has pixels.
    let body = text.split_once('\n').map_or("", |(_, body)| body);
    let namespace = if is_document { r#" xmlns="http://www.w3.org/2000/svg""# } else { "" };
    let title = maud::html! { title { (fitted(&figure.title, 200)) } }.into_string();
    Ok(format!(
        "<svg{namespace} width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {} {}\" role=\"img\" \
         stroke-linejoin=\"round\">\n{title}\n{}",
        UNITS * width,
        UNITS * height,
        body.replace("<rect ", "<rect shape-rendering=\"crispEdges\" "),
    ))
}

/// At most so many letters, and none that XML forbids.
fn fitted(text: &str, most: u32) -> String {
    let legal = text.chars().map(|c| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c });
    if text.chars().count() <= most as usize {
        legal.collect()
    } else {
        legal.take(most.max(2) as usize - 1).chain(['…']).collect()
    }
}

fn width_of(text: &str) -> u32 {
    LETTER * text.chars().count() as u32
}

fn font(pixels: f64) -> TextStyle<'static> {
    // plotters divides a size by 1.24 for SVG.
    ("sans-serif", 1.24 * pixels * f64::from(UNITS)).into_font().color(&TEXT)
}

fn at(x: u32, y: u32) -> (i32, i32) {
    ((UNITS * x) as i32, (UNITS * y) as i32)
}

fn draw(figure: &Figure, root: &Area<'_>) -> Drawn {
    let (width, height) = figure.size;
    root.fill(&WHITE)?;
    root.draw_text(&fitted(&figure.title, (width - 16) / 8), &font(14.0), at(8, 7))?;
    let top = draw_legend(figure, root)? + 8;

    let heat =
        figure.layers.iter().find_map(|layer| if let Mark::Heat(cells) = &layer.mark { Some(cells) } else { None });
    let corners: Vec<[f64; 2]> = figure.layers.iter().flat_map(|layer| layer.mark.corners()).collect();
    let margin = if heat.is_some() { 0.0 } else { 0.03 };
    let shape = figure.aspect.map(|aspect| aspect * span(&corners, 0) / span(&corners, 1));
    let (used_width, used_height) = fit_shape(figure.size, shape);
    let mut y = figure.y.scale(corners.iter().map(|corner| corner[1]), margin, (used_height / 55).max(2) as usize);
    let mut x = figure.x.scale(corners.iter().map(|corner| corner[0]), margin, (used_width / 80).max(2) as usize);
    y.ticks.iter_mut().for_each(|(_, label)| *label = fitted(label, 18));
    let room = (width - 70) / x.ticks.len().max(1) as u32 / LETTER;
    if matches!(figure.x.domain, Domain::Levels(_)) {
        x.ticks.iter_mut().for_each(|(_, label)| *label = fitted(label, room));
    } else if x.ticks.iter().any(|(_, label)| width_of(label) > LETTER * room) {
        x.ticks = x.ticks.into_iter().step_by(2).collect();
    }

    let (left, bottom) = (
        tick_width(&y) + if figure.y.label.is_empty() { 4 } else { LINE + 4 },
        if figure.x.label.is_empty() { 24 } else { 42 },
    );
    let colours = heat.map(|cells| Axis::new("").scale(cells.iter().map(|&(_, value)| value), 0.0, 5));
    let right = colours.as_ref().map_or(26, |scale| tick_width(scale) + 30);
    let room = (width.saturating_sub(4 + left + right), height.saturating_sub(top + bottom + 4));
    let plot = fit_shape(room, shape);
    let (right, below) = (right + room.0 - plot.0, 4 + room.1 - plot.1);
    let mut chart = ChartBuilder::on(root)
        .margin_top(UNITS * top)
        .margin_right(UNITS * right)
        .margin_left(UNITS * 4)
        .margin_bottom(UNITS * below)
        .y_label_area_size(UNITS * left)
        .x_label_area_size(UNITS * bottom)
        .build_cartesian_2d(x, y)?;
    chart
        .configure_mesh()
        .bold_line_style(RGBColor(235, 237, 240).stroke_width(UNITS))
        .axis_style(RGBColor(150, 155, 163).stroke_width(UNITS))
        .set_all_tick_mark_size(UNITS * 4)
        .label_style(font(11.5))
        .axis_desc_style(font(12.5))
        .x_desc(fitted(&figure.x.label, width / LETTER - 10))
        .y_desc(fitted(&figure.y.label, height / LETTER - 8))
        .draw()?;
    for layer in &figure.layers {
        draw_layer(figure, layer, colours.as_ref(), &mut chart)?;
    }
    colours.map_or(Ok(()), |scale| draw_colour_bar(root, &scale, width - right + 8, top..height - bottom - below))
}

/// The range of one coordinate of some `points`.
fn span(points: &[[f64; 2]], coordinate: usize) -> f64 {
    let values = points.iter().map(|point| point[coordinate]);
    values.clone().fold(f64::NEG_INFINITY, f64::max) - values.fold(f64::INFINITY, f64::min)
}

/// The largest size within the `room` whose width over its height is the `shape`. A sliver would show nothing, so a map
/// that is over five times as long as it is broad is stretched.
fn fit_shape(room: Size, shape: Option<f64>) -> Size {
    let Some(shape) = shape.filter(|shape| shape.is_finite()).map(|shape| shape.clamp(0.2, 5.0)) else { return room };
    (room.0.min((f64::from(room.1) * shape).round() as u32), room.1.min((f64::from(room.0) / shape).round() as u32))
}

fn tick_width(scale: &Scale) -> u32 {
    scale.ticks.iter().map(|(_, label)| width_of(label)).max().unwrap_or(0) + 10
}

impl Ink {
    fn colour(self, opacity: f64) -> RGBAColor {
        let of = |index: usize| {
            let (red, green, blue) = PALETTE[index % PALETTE.len()];
            RGBColor(red, green, blue)
        };
        match self {
            Self::Colour(index) => of(index).mix(opacity),
            Self::Tint(index) => of(index).mix(0.45 * opacity),
            Self::Grey => RGBColor(60, 64, 72).mix(opacity),
        }
    }
}

/// Returns how far down it reaches.
fn draw_legend(figure: &Figure, root: &Area<'_>) -> Drawn<u32> {
    let (mut x, mut y, mut seen) = (u32::MAX / 2, LINE, Vec::new());
    // Of the layers that share a name, the one on top stands for them.
    for Layer { name, .. } in figure.layers.iter().filter(|layer| !layer.name.is_empty()) {
        let Some(Layer { mark, ink, .. }) =
            figure.layers.iter().rfind(|own| own.name == *name).filter(|_| !seen.contains(&name))
        else {
            continue;
        };
        seen.push(name);
        let name = fitted(name, 36);
        if x + 22 + width_of(&name) > figure.size.0 {
            (x, y) = (8, y + LINE);
        }
        match mark {
            Mark::Points(_) | Mark::Intervals(_) => {
                root.draw(&Circle::new(at(x + 7, y), 3 * UNITS, ink.colour(0.9).filled()))
            }
            Mark::Line(_) | Mark::Trace(_) => {
                root.draw(&PathElement::new([at(x, y), at(x + 14, y)], ink.colour(1.0).stroke_width(2 * UNITS)))
            }
            _ => root.draw(&Rectangle::new([at(x, y - 5), at(x + 14, y + 5)], ink.colour(0.35).filled())),
        }?;
        root.draw_text(&name, &font(11.5).pos(Pos::new(HPos::Left, VPos::Center)), at(x + 19, y))?;
        x += 30 + width_of(&name) * 6 / 7;
    }
    Ok(y + LINE / 3)
}

fn heat_colour(scale: &Scale, value: f64) -> RGBColor {
    ViridisRGB::get_color(f64::from(scale.map(&value, (0, 1000))) / 1000.0)
}

fn draw_layer(
    figure: &Figure,
    Layer { mark, ink, .. }: &Layer,
    colours: Option<&Scale>,
    chart: &mut Chart<'_, '_>,
) -> Drawn {
    let place = |x: f64, y: f64| figure.x.place(x).zip(figure.y.place(y));
    let all = |points: &[[f64; 2]]| points.iter().filter_map(|&[x, y]| place(x, y)).collect::<Vec<_>>();
    let corners =
        |&[left, right, bottom, top]: &[f64; 4]| place(left, top).zip(place(right, bottom)).map(<[_; 2]>::from);
    match mark {
        Mark::Points(points) => {
            let (radius, opacity) = match points.len() {
                ..100 => (12, 0.75),
                100..1000 => (9, 0.55),
                _ => (5, 0.5),
            };
            chart.draw_series(
                all(points).into_iter().map(|point| Circle::new(point, radius, ink.colour(opacity).filled())),
            )
        }
        Mark::Line(points) => {
            let thickness = if points.len() > 1000 { UNITS } else { 2 * UNITS };
            chart.draw_series([PathElement::new(all(points), ink.colour(1.0).stroke_width(thickness))])
        }
        Mark::Trace(points) => chart.draw_series([PathElement::new(all(points), ink.colour(0.6).stroke_width(3))]),
        Mark::Band(band) => {
            let (lower, upper): (Vec<_>, Vec<_>) =
                band.iter().filter_map(|&[x, lower, upper]| place(x, lower).zip(place(x, upper))).unzip();
            chart.draw_series([Polygon::new(
                lower.into_iter().chain(upper.into_iter().rev()).collect::<Vec<_>>(),
                ink.colour(0.3),
            )])
        }
        Mark::Intervals(intervals) => {
            let (radius, thickness) = if intervals.len() > 60 { (5, 3) } else { (12, 7) };
            let whisker = |&[x, lower, _, upper]: &[f64; 4]| {
                PathElement::new(all(&[[x, lower], [x, upper]]), ink.colour(0.8).stroke_width(thickness))
            };
            chart.draw_series(intervals.iter().map(whisker))?;
            let middles = intervals.iter().filter_map(|&[x, _, middle, _]| place(x, middle));
            chart.draw_series(middles.map(|point| Circle::new(point, radius, ink.colour(1.0).filled())))
        }
        Mark::Bars(bars) => {
            chart.draw_series(bars.iter().filter_map(corners).map(|bar| Rectangle::new(bar, ink.colour(0.4).filled())))
        }
        Mark::Heat(cells) => {
            let cell = |(cell, value): &([f64; 4], f64)| {
                Some(Rectangle::new(corners(cell)?, heat_colour(colours?, *value).filled()))
            };
            chart.draw_series(cells.iter().filter_map(cell))
        }
    }
    .map(drop)
}

fn draw_colour_bar(root: &Area<'_>, scale: &Scale, x: u32, span: std::ops::Range<u32>) -> Drawn {
    const STEPS: u32 = 50;
    let ((left, top), (right, bottom), range) = (at(x, span.start), at(x + 12, span.end), scale.range());
    let value = |step: u32| range.start + (range.end - range.start) * f64::from(step) / f64::from(STEPS);
    let height = |value: f64| scale.map(&value, (bottom, top));
    for step in 0..STEPS {
        let corners = [(left, height(value(step + 1))), (right, height(value(step)))];
        root.draw(&Rectangle::new(corners, heat_colour(scale, value(step).midpoint(value(step + 1))).filled()))?;
    }
    let style = font(11.5).pos(Pos::new(HPos::Left, VPos::Center));
    scale.ticks.iter().try_for_each(|(value, label)| root.draw_text(label, &style, (right + 16, height(*value))))
}
