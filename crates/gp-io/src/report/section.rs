//! One heading of the report, with its text and its figures.

use crate::Figure;

/// The most figures of one kind.
pub(super) const MOST_FIGURES: usize = 36;

#[derive(Debug, Clone, Default)]
pub(super) struct Section {
    pub heading: &'static str,
    pub paragraphs: Vec<String>,
    /// Text whose columns line up.
    pub listing: Option<String>,
    pub figures: Vec<(String, Figure)>,
}

impl Section {
    pub fn new(heading: &'static str, text: impl Into<String>) -> Self {
        Self { heading, paragraphs: vec![text.into()], ..Self::default() }
    }

    pub fn say(&mut self, text: impl Into<String>) {
        self.paragraphs.push(text.into());
    }

    /// Says so if only the first of `count` things are shown.
    pub fn note_omitted(&mut self, count: usize, most: usize, what: &str) {
        if count > most {
            self.say(format!("Only {most} of the {count} {what} are shown."));
        }
    }

    pub fn show(&mut self, name: String, figure: Figure) {
        self.figures.push((name, figure));
    }
}
