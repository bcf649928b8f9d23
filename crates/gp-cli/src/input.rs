//! The tables and the fits that commands read.

use std::fs;
use std::io::{self, Read};
use std::path::Path;

use clap::{Args, ValueEnum};
use gp_base::memory::shortfall;
use gp_io::{Error, Fit, TableReader};
use gp_mcmc::SampledFit;
use gp_model::{Chunks, DateOrder, DecimalMark, Model, Table};

use crate::destination::{check_not_piped_from, is_standard_stream};
use crate::output::warn;

/// The bytes beyond which a file is read in passes.
const LARGE_FILE: u64 = 16 << 20;
/// The same where nearest neighbours may be needed. It is a few million rows, for which they take several gigabytes.
const LARGE_MAP: u64 = 128 << 20;

/// A row of three short cells takes about 20 bytes in a file, and 600 in a fit with a group effect.
const MEMORY_PER_BYTE: f64 = 30.0;

#[derive(Debug, Args)]
#[command(next_help_heading = "The table, where the file itself leaves a doubt")]
pub struct TableOptions {
    /// The order of day, month and year in dates such as 03/04/2020
    #[arg(long, value_name = "ORDER")]
    date_order: Option<Order>,
    /// The decimal mark in numbers such as 1.234
    #[arg(long, value_name = "MARK")]
    decimal: Option<Mark>,
    /// The character between cells, `tab` or `space`
    #[arg(long, value_name = "CHARACTER", value_parser = delimiter)]
    delimiter: Option<char>,
    /// The code page, such as windows-1250
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The number of lines above the header
    #[arg(long, value_name = "LINES")]
    skip: Option<usize>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Order {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Mark {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

fn delimiter(text: &str) -> Result<char, &'static str> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => text.parse().map_err(|_| "expected one character, `tab` or `space`"),
    }
}

impl TableOptions {
    /// Reads a file, or standard input for `-`, and prints its warnings.
    pub fn read(&self, path: &Path) -> Result<Table, Error> {
        self.read_before_writing(path, None)
    }

    /// The same for a command that will replace `out`, which must not be where standard input came from.
    pub fn read_before_writing(&self, path: &Path, out: Option<&Path>) -> Result<Table, Error> {
        self.read_quietly(path, out).inspect(|table| warn(table.warnings()))
    }

    fn reader(&self) -> TableReader {
        let mut reader = self.encoding.as_deref().into_iter().fold(TableReader::new(), TableReader::encoding);
        reader = self.delimiter.into_iter().fold(reader, TableReader::delimiter);
        self.skip.into_iter().fold(reader, TableReader::skip)
    }

    /// The file as chunks, if it is large and can be read so.
    pub fn chunks(&self, path: &Path, model: &Model) -> Option<Chunks> {
        let file = fs::metadata(path).ok().filter(|file| file.is_file() && !is_standard_stream(path))?;
        let large = if model.has_rough_surface() { LARGE_MAP } else { LARGE_FILE };
        (file.len() > large && model.suits_chunks()).then_some(())?;
        let chunks = self.reader().chunks(path, model, self.settings()).ok()?;
        Some(if fits_in_memory(path) { chunks.or_whole() } else { chunks })
    }

    pub fn read_quietly(&self, path: &Path, out: Option<&Path>) -> Result<Table, Error> {
        let reader = self.reader();
        let table = if is_standard_stream(path) {
            let mut bytes = Vec::new();
            io::stdin().read_to_end(&mut bytes).map_err(|cause| Error::File {
                action: "read",
                path: path.into(),
                cause,
            })?;
            out.iter().try_for_each(|out| check_not_piped_from(out, &bytes))?;
            reader.parse(&bytes)
        } else {
            reader.read(path)
        }?;
        Ok(self.settings()(table))
    }

    fn settings(&self) -> impl Fn(Table) -> Table + Send + Sync + use<> {
        let order = self.date_order.map(|order| match order {
            Order::Dmy => DateOrder::DayMonthYear,
            Order::Mdy => DateOrder::MonthDayYear,
            Order::Ymd => DateOrder::YearMonthDay,
        });
        let mark = self.decimal.map(|mark| match mark {
            Mark::Point => DecimalMark::Point,
            Mark::Comma => DecimalMark::Comma,
        });
        move |table| mark.into_iter().fold(order.into_iter().fold(table, Table::date_order), Table::decimal_mark)
    }
}

/// Whether the file at `path` could be read whole and then fitted.
pub fn fits_in_memory(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| shortfall(MEMORY_PER_BYTE * file.len() as f64).is_none())
}

/// Opens a fit that must have draws.
pub fn open_sampled(path: &Path) -> Result<SampledFit, Error> {
    match Fit::open(path)? {
        Fit::Sampled(fit) => Ok(fit),
        _ => Err(has_no_draws(path)),
    }
}

pub fn has_no_draws(path: &Path) -> Error {
    let problem = format!("`{}` is a point estimate, which has no draws; refit with `--method nuts`", path.display());
    gp_model::Error::Request { problem }.into()
}
