//! A benchmark's results, as a piece of docs/performance.md.
//!
//! They are always printed. With `PLEACH_RECORD=1` they also replace what the page has between
//! `<!-- NAME -->` and the next `<!-- end -->`, and a chart is drawn beside the page.

use std::fmt::Write;

use super::in_project;

pub struct Figures {
    name: String,
    text: String,
}

impl Figures {
    /// Starts a table. As in a row, `|` stands between the cells.
    pub fn table(name: &str, header: &str) -> Self {
        println!();
        let mut figures = Self { name: name.to_owned(), text: String::new() };
        figures.row(header);
        figures.line(&("|---".repeat(header.matches('|').count() + 1) + "|"));
        figures
    }

    pub fn row(&mut self, cells: impl AsRef<str>) {
        self.line(&format!("| {} |", cells.as_ref()));
    }

    pub fn paragraph(&mut self, text: impl AsRef<str>) {
        self.line(&format!("\n{}", text.as_ref()));
    }

    fn line(&mut self, line: &str) {
        println!("{line}");
        writeln!(self.text, "{line}").unwrap();
    }

    /// Adds a bar for each label and time in seconds. Those that start with "Pleach" stand out.
    pub fn chart(&mut self, title: &str, bars: &[(&str, f64)]) {
        let file = format!("charts/{}.svg", self.name);
        if is_recording() {
            std::fs::write(in_project("docs").join(&file), draw(title, bars)).unwrap();
        }
        writeln!(self.text, "\n![{title}]({file})").unwrap();
    }

    pub fn record(self) {
        let path = in_project("docs/performance.md");
        let (page, mark) =
            (std::fs::read_to_string(&path).unwrap(), format!("<!-- {} -->\n", self.name));
        let (before, rest) =
            page.split_once(&mark).unwrap_or_else(|| panic!("the page has no {mark}"));
        let after = &rest[rest.find("<!-- end -->").unwrap()..];
        if is_recording() {
            std::fs::write(path, format!("{before}{mark}{}\n{after}", self.text)).unwrap();
        }
    }
}

fn is_recording() -> bool {
    std::env::var_os("PLEACH_RECORD").is_some_and(|it| it == "1")
}

fn draw(title: &str, bars: &[(&str, f64)]) -> String {
    const LABELS: f64 = 270.0;
    const LONGEST: f64 = 380.0;
    let (most, height) = (bars.iter().map(|it| it.1).fold(0.0, f64::max), 44 + 26 * bars.len());
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='730' height='{height}' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n<text x='10' y='22' font-weight='bold'>{title}</text>\n"
    );
    for (&(label, value), top) in bars.iter().zip((36..).step_by(26)) {
        let (width, baseline) = ((value / most * LONGEST).max(1.0), top + 14);
        let colour = if label.starts_with("Pleach") { "#2a7a4b" } else { "#aab2bb" };
        writeln!(
            svg,
            "<text x='{}' y='{baseline}' text-anchor='end'>{}</text>\
             <rect x='{LABELS}' y='{top}' width='{width:.1}' height='19' fill='{colour}'/>\
             <text x='{:.1}' y='{baseline}'>{}</text>",
            LABELS - 8.0,
            label.replace('`', ""),
            LABELS + width + 6.0,
            time(value)
        )
        .unwrap();
    }
    svg + "</svg>\n"
}

/// Two or three significant digits, with commas between the thousands.
pub fn number(value: f64) -> String {
    match value {
        ..1.0 => format!("{value:.2}"),
        ..20.0 => format!("{value:.1}"),
        _ => indicatif::HumanCount(value.round() as u64).to_string(),
    }
}

pub fn count(value: usize) -> String {
    indicatif::HumanCount(value as u64).to_string()
}

pub fn time(seconds: f64) -> String {
    match seconds {
        ..0.5 => number(seconds * 1e3) + " ms",
        ..10.0 => format!("{seconds:.2} s"),
        _ => number(seconds) + " s",
    }
}

pub fn megabytes(bytes: u64) -> String {
    count((bytes / 1_000_000) as usize) + " MB"
}

pub fn ratio(value: f64) -> String {
    number(value) + "x"
}

/// What Pleach is, against a peer.
pub fn faster(ours: f64, peer: f64) -> String {
    if ours <= peer { ratio(peer / ours) + " faster" } else { ratio(ours / peer) + " slower" }
}
