//! One SVG chart. Marks take their look from a class of the style sheet.

use super::axis::{Axis, Scale};
use super::html::escape;

/// In pixels, at the page's full width.
pub const SMALL: (f64, f64) = (232.0, 150.0);
pub const HALF: (f64, f64) = (480.0, 210.0);
pub const WIDE: (f64, f64) = (980.0, 220.0);

const TOP: f64 = 6.0;
const RIGHT: f64 = 14.0;
const LINE_HEIGHT: f64 = 16.0;
const CHARACTER_WIDTH: f64 = 6.4;

pub struct Chart {
    size: (f64, f64),
    x: Axis,
    y: Axis,
    left: f64,
    bottom: f64,
    marks: String,
}

impl Chart {
    pub fn new(size: (f64, f64), x: Axis, y: Axis) -> Self {
        let title = |axis: &Axis| if axis.label.is_empty() { 0.0 } else { LINE_HEIGHT };
        let widest = y
            .ticks(5)
            .iter()
            .map(|(_, label)| label.len())
            .max()
            .unwrap_or(0)
            .max(if y.scale() == Scale::Bare { 1 } else { 4 });
        let (left, bottom) = (
            8.0 + widest as f64 * CHARACTER_WIDTH + title(&y),
            size.1 - 4.0 - LINE_HEIGHT - title(&x),
        );
        Self { size, x, y, left, bottom, marks: String::new() }
    }

    /// What lies outside the frame is drawn on it.
    fn pixel_x(&self, x: f64) -> f64 {
        self.left + self.x.fraction(x).clamp(0.0, 1.0) * (self.size.0 - RIGHT - self.left)
    }

    fn pixel_y(&self, y: f64) -> f64 {
        self.bottom - self.y.fraction(y).clamp(0.0, 1.0) * (self.bottom - TOP)
    }

    fn at(&self, (x, y): (f64, f64)) -> Option<String> {
        let (x, y) = (self.pixel_x(x), self.pixel_y(y));
        (x + y).is_finite().then(|| format!("{x:.1} {y:.1}"))
    }

    fn path(&mut self, class: &str, pieces: impl IntoIterator<Item = String>) -> &mut Self {
        self.marks +=
            &format!("<path class=\"{class}\" d=\"{}\"/>", pieces.into_iter().collect::<String>());
        self
    }

    fn outline(&self, points: impl IntoIterator<Item = (f64, f64)>) -> Option<String> {
        let corners: Vec<String> = points.into_iter().filter_map(|point| self.at(point)).collect();
        (!corners.is_empty()).then(|| format!("M{}", corners.join("L")))
    }

    pub fn line(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) -> &mut Self {
        let outline = self.outline(points);
        self.path(&format!("line {class}"), outline)
    }

    /// A level across the whole chart.
    pub fn level(&mut self, y: f64) -> &mut Self {
        self.line("level", [(self.x.value(0.0), y), (self.x.value(1.0), y)])
    }

    /// The area between each (x, low, high).
    pub fn band(&mut self, class: &str, spans: &[(f64, f64, f64)]) -> &mut Self {
        let (lower, upper) = (
            spans.iter().map(|span| (span.0, span.1)),
            spans.iter().rev().map(|span| (span.0, span.2)),
        );
        let outline = self.outline(lower.chain(upper));
        self.path(&format!("band {class}"), outline)
    }

    /// An upright stroke for each (x, low, high).
    pub fn bars(&mut self, class: &str, spans: &[(f64, f64, f64)]) -> &mut Self {
        let strokes: Vec<String> = spans
            .iter()
            .filter_map(|&(x, low, high)| self.outline([(x, low), (x, high)]))
            .collect();
        self.path(class, strokes)
    }

    pub fn dots(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) -> &mut Self {
        let dots: Vec<String> = points
            .into_iter()
            .filter_map(|point| Some(format!("M{}h0", self.at(point)?)))
            .collect();
        self.path(&format!("dots {class}"), dots)
    }

    /// A filled box for each (left, right, low, high), never thinner than can be seen.
    pub fn boxes(&mut self, class: &str, boxes: impl IntoIterator<Item = [f64; 4]>) -> &mut Self {
        let shapes = boxes.into_iter().map(|[left, right, low, high]| {
            let (x, width) =
                (self.pixel_x(left), (self.pixel_x(right) - self.pixel_x(left) - 0.7).max(1.0));
            format!(
                "M{x:.1} {:.1}h{width:.1}V{:.1}h-{width:.1}z",
                self.pixel_y(low),
                self.pixel_y(high)
            )
        });
        let shapes: Vec<String> = shapes.collect();
        self.path(&format!("box {class}"), shapes)
    }

    pub fn figure(&self, caption: &str) -> String {
        let ((width, height), left, bottom) = (self.size, self.left, self.bottom);
        let right = width - RIGHT;
        let mut frame = format!("<path class=\"frame\" d=\"M{left:.1} {bottom}H{right}\"/>");
        for (value, label) in self.y.ticks(5) {
            let y = self.pixel_y(value);
            frame += &format!(
                "<path class=\"rule\" d=\"M{left:.1} {y:.1}H{right}\"/><text class=\"end\" x=\"{:.1}\" y=\"{:.1}\">{label}</text>",
                left - 5.0,
                y + 3.5
            );
        }
        for (value, label) in self.x_ticks() {
            let (x, label) = (self.pixel_x(value), shortened(&label, 24));
            frame += &format!(
                "<path class=\"frame\" d=\"M{x:.1} {bottom}v4\"/><text x=\"{x:.1}\" y=\"{}\">{label}</text>",
                bottom + LINE_HEIGHT
            );
        }
        let room = |pixels: f64| (pixels / CHARACTER_WIDTH) as usize;
        frame += &format!(
            "<text x=\"{:.1}\" y=\"{}\">{}</text>",
            left.midpoint(right),
            height - 4.0,
            shortened(&self.x.label, room(right - left))
        );
        frame += &format!(
            "<text transform=\"translate(11 {:.1})rotate(-90)\">{}</text>",
            bottom.midpoint(TOP),
            shortened(&self.y.label, room(height))
        );
        figure(caption, self.size, &(frame + &self.marks))
    }

    /// As many as have room for their labels.
    fn x_ticks(&self) -> Vec<(f64, String)> {
        let width = self.size.0 - RIGHT - self.left;
        let fits = |ticks: &Vec<(f64, String)>| {
            ticks.windows(2).all(|pair| {
                self.pixel_x(pair[1].0) - self.pixel_x(pair[0].0)
                    > (pair[0].1.len().max(pair[1].1.len()) + 2) as f64 * CHARACTER_WIDTH
            })
        };
        (1..=(width / 60.0) as usize + 3)
            .rev()
            .map(|most| self.x.ticks(most))
            .find(fits)
            .unwrap_or_default()
    }
}

pub fn figure(caption: &str, (width, height): (f64, f64), drawing: &str) -> String {
    let caption = escape(caption);
    format!(
        "<figure><figcaption>{caption}</figcaption><svg viewBox=\"0 0 {width} {height}\" role=\"img\" aria-label=\"{caption}\">{drawing}</svg></figure>\n"
    )
}

/// Escaped, and cut to this many characters.
pub fn shortened(text: &str, most: usize) -> String {
    if text.chars().count() <= most {
        return escape(text);
    }
    escape(&text.chars().take(most.saturating_sub(1)).collect::<String>()) + "…"
}
