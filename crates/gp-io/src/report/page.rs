//! The report as HTML. maud escapes all text, and the page's own policy forbids scripts and requests.

use gp_model::Warning;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::section::Section;
use crate::Error;

const STYLE: &str = include_str!("style.css");
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

/// What a warning means, for someone who has not met it. Its own message has the details and the remedy.
fn in_plain_words(code: &str) -> &'static str {
    match code {
        "divergences" => "The sampler lost its way in places, so the results may be biased.",
        "rhat" => "The chains do not agree, so the results are not yet to be trusted.",
        "low_ess" => "There are too few independent draws for precise results.",
        "max_depth" => "The sampler moved slowly.",
        "incomplete" => "Sampling was stopped before it had finished.",
        "not_converged" => "The search did not find a best fit.",
        "undetermined" => "The data do not pin down a parameter.",
        "flat_limit" => "A term is all but a polynomial, so its lengthscale is fragile.",
        "rounding" => "The arithmetic lost digits, so the results are only roughly right.",
        "several_optima" => "Another, different fit explains the data about as well.",
        "unused_prior" => "A prior that you gave had no effect.",
        "basis_too_small" | "basis_capped" => "A term is too coarse to show all that its kernel would.",
        "box_too_narrow" => "A term is pulled towards zero near the edges of the data.",
        "hidden_detail" => "The data have finer structure than the model can show.",
        "missing_rows" | "totals_row" => "Some of the table was left out.",
        "similar_levels" => "Two levels may be one, spelt in two ways.",
        "guessed_encoding" => "The file did not say how its letters are encoded.",
        "pareto_k" => "Some rows sway the fit too much for cross-validation to judge them.",
        _ => "Something limits how far this fit can be trusted.",
    }
}

/// A message as a sentence, with what it has in backticks as code.
fn prose(message: &str) -> Markup {
    let mut letters = message.chars();
    let sentence: String =
        letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect();
    html! {
        @for (index, part) in sentence.split('`').enumerate() {
            @if index % 2 == 0 { (part) } @else { code { (part) } }
        }
    }
}

fn anchor(heading: &str) -> String {
    heading.to_lowercase().replace(' ', "-")
}

fn section(Section { heading, paragraphs, listing, figures }: &Section) -> Result<Markup, Error> {
    let figures =
        figures.iter().map(|(name, figure)| Ok((name, figure.to_inline_svg()?))).collect::<Result<Vec<_>, Error>>()?;
    Ok(html! {
        section id=(anchor(heading)) {
            h2 { (heading) }
            p { (paragraphs.join(" ")) }
            @if let Some(listing) = listing { pre { (listing) } }
            .figures {
                @for (name, svg) in figures { figure id={ "figure-" (name) } { (PreEscaped(svg)) } }
            }
        }
    })
}

pub(super) fn render(title: &str, summary: &str, warnings: &[Warning], sections: &[Section]) -> Result<String, Error> {
    let headings = ["Warnings", "Summary"].into_iter().chain(sections.iter().map(|own| own.heading));
    let sections = sections.iter().map(section).collect::<Result<Vec<_>, _>>()?;
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                // Without an icon, a browser would ask for one.
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { (title) }
                nav { @for heading in headings { a href={ "#" (anchor(heading)) } { (heading) } } }
                section #warnings {
                    h2 { "Warnings" }
                    @if warnings.is_empty() { p.clear { "None of the checks found a fault." } }
                    @for warning in warnings {
                        p.warning { strong { (in_plain_words(warning.code())) } " " (prose(warning.message())) " " small { (warning.code()) } }
                    }
                }
                section #summary {
                    h2 { "Summary" }
                    pre { (summary) }
                }
                @for section in sections { (section) }
                footer { "eigenfield " (env!("CARGO_PKG_VERSION")) }
            }
        }
    };
    Ok(page.into_string())
}
